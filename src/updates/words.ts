import { toMs } from '../formats/duration.js';
import { unique } from '../lists.js';
import type { ImageUpdate } from './model.js';

/** A version with its digest cut short. */
export function briefly(version: string): string {
  return version.replace(/@sha256:(\w{12})\w*/, '@$1');
}

export function describeUpdate({ service, from, to }: ImageUpdate): string {
  return `${service} from ${briefly(from)} to ${briefly(to)}`;
}

export function describeUpdates(updates: ImageUpdate[]): string {
  return updates.map(describeUpdate).join(', ');
}

interface Standing {
  app: string;
  profile: string;
  isDeployed: boolean;
  hasRejected: boolean;
  minAge?: string;
}

/** For an app with nothing to take. It names the versions that were not considered. */
export function describeNoUpdate({ app, profile, isDeployed, hasRejected, minAge = '0s' }: Standing): string {
  const passedOver = [...(hasRejected ? ['that failed'] : []), ...(toMs(minAge) > 0 ? [`younger than ${minAge}`] : [])];
  const but = passedOver.length > 0 ? `, but for versions ${passedOver.join(' and any ')}` : '';
  return isDeployed
    ? `${app} is up to date on ${profile}${but}.`
    : `${app} is not deployed on ${profile}. The tags in its Compose file are up to date${but}.`;
}

/** A tag that has moved is taken by a pull. Every other update changes a file. */
export function changesGit({ image, next_image }: ImageUpdate): boolean {
  return image !== next_image;
}

export function commitMessage(app: string, updates: ImageUpdate[]): string {
  const versions = unique(updates.map(({ to }) => briefly(to)));
  const [first] = updates;
  const what = updates.length === 1 ? `${first?.service} of ${app}` : `${updates.length} images of ${app}`;
  const lines = updates.map(({ service, image, next_image }) => `- ${service}: ${image} → ${next_image}`);
  return [`Update ${what}${versions.length === 1 ? ` to ${versions[0]}` : ''}`, '', ...lines].join('\n');
}
