import { toMs } from '../formats/duration.js';
import type { Service } from './model.js';

const DAY_MS = 864e5;
const ARCHITECTURES: Record<string, string> = {
  x86_64: 'amd64',
  'x86-64': 'amd64',
  aarch64: 'arm64',
  armhf: 'arm',
  armel: 'arm',
  i386: '386',
};

/** An image that the server has. */
export interface PresentImage {
  /** When it was last pulled or tagged, in milliseconds. */
  taggedAt: number;
  architectures: string[];
}

/** How old an image may be before it is pulled again. */
function longestAgeMs({ pull_policy = 'missing', pull_refresh_after = '' }: Service): number {
  const period = pull_policy === 'refresh' ? pull_refresh_after : /^every_(.+)/.exec(pull_policy)?.[1];
  if (period !== undefined) return toMs(period.replace(/(\d+)w/g, (_match, weeks) => `${7 * weeks}d`));
  return { always: 0, daily: DAY_MS, weekly: 7 * DAY_MS }[pull_policy] ?? Number.POSITIVE_INFINITY;
}

export function mayPull({ pull_policy }: Service): boolean {
  return pull_policy !== 'never';
}

/** Whether `docker compose up` would pull a service's image although the server has one of that name. */
export function isPullDue(service: Service, { taggedAt, architectures }: PresentImage, now: number): boolean {
  const written = service.platform?.toLowerCase().split('/')[1];
  const isForeign = !!written && !architectures.includes(ARCHITECTURES[written] ?? written);
  return mayPull(service) && (isForeign || Math.max(0, now - taggedAt) >= longestAgeMs(service));
}
