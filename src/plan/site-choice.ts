import type { SiteSpec } from '../config/schema/site.js';
import { DavitError } from '../errors/failure.js';
import { refuseErrors } from '../errors/problem.js';
import type { AppRecord, SiteChoice } from '../host/record.js';
import { type Circumstances, chooseSite } from '../project/automatic/choose.js';
import type { HttpAnswer, ImagePorts, WebTarget } from '../project/automatic/guess.js';
import { completeSites } from '../project/sites.js';
import type { Revision } from './revision.js';

export interface SiteRequest {
  before?: AppRecord;
  /** An earlier release comes back, which must not be refused for the sites that it lacks. */
  restores?: boolean;
  /** What the running containers said to the `questions` of this release's first plan. */
  answers?: HttpAnswer[];
}

export interface ChosenSites {
  sites: SiteSpec[];
  choice: SiteChoice;
  /** Why a site is missing, and what to add. */
  hint?: string;
  /** Ports that may turn out to speak HTTP. */
  questions: WebTarget[];
}

/** A record of format 1 does not say whether its site was guessed, so one that could have been counts as such. */
function liveGuess(record?: AppRecord): Circumstances['live'] {
  const [site, ...otherSites] = record?.sites ?? [];
  const { service, port } = site?.routes[0]?.upstreams?.blue ?? {};
  if (!record || !site || !service || !port) return undefined;
  const isGuarded = site.access || site.basic_auth.length > 0 || site.forward_auth || site.portal;
  const looksGuessed = otherSites.length === 0 && site.host.startsWith(`${record.app}.`) && !isGuarded;
  if (record.siteChoice ? record.siteChoice.by !== 'guess' : !looksGuessed) return undefined;
  return { service, port, wasDeclared: !!record.services[service]?.listens.includes(port) };
}

function refuseLoss(lost: string[], why = ''): void {
  if (lost.length > 0) throw new DavitError(`This commit would take ${lost.join(', ')} down without saying so. ${why}`);
}

/** Which sites an app gets: those that its file lists, or else automatic ones. */
export function chooseSites(revision: Revision, imagePorts: ImagePorts, request: SiteRequest): ChosenSites {
  const { project } = revision;
  const { before, restores, answers } = request;
  if (project.settings.sites) {
    const { sites, problems } = completeSites(project, imagePorts);
    refuseErrors(problems);
    return { sites, choice: { by: 'file' }, questions: [] };
  }
  const discovers = !before || !!answers || project.settings.discover;
  const live = liveGuess(before);
  const { sites, doubt, hint, questions } = chooseSite(project, { imagePorts, discovers, live, answers });
  if (live && sites.length === 0 && !restores) refuseLoss(before?.sites.map(({ host }) => host) ?? [], hint);
  return { sites, choice: { by: 'guess', doubt }, hint, questions };
}
