import type { SiteSpec } from '../config/schema/site.js';
import { DavitError } from '../errors/failure.js';
import { formatProblem, refuseErrors } from '../errors/problem.js';
import type { AppRecord, SiteChoice } from '../host/record.js';
import { type Circumstances, chooseSite } from '../project/automatic/choose.js';
import type { HttpAnswer, ImagePorts, WebTarget } from '../project/automatic/guess.js';
import { sitesFromLabels } from '../project/labels/read.js';
import { completeSites } from '../project/sites.js';
import { fullHost } from '../proxy/resolve.js';
import type { Revision } from './revision.js';

export interface SiteRequest {
  before?: AppRecord;
  /** Of an app that was restored or moved here: its record there. Its automatic sites carry on. */
  former?: AppRecord;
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

/** None where the app has no labels that ask for a route. */
function followLabels(
  { project, host }: Revision,
  imagePorts: ImagePorts,
  request: SiteRequest,
): ChosenSites | undefined {
  const { former, before = former, restores } = request;
  const { sites, withheld, notes } = sitesFromLabels(project, { middlewares: host.profile.middlewares, imagePorts });
  const wasAutomatic = before?.siteChoice?.by === 'labels' || !!liveGuess(before);
  const live = wasAutomatic ? (before?.sites.map((site) => site.host) ?? []) : [];
  if (sites.length + withheld.length === 0 && (before?.siteChoice?.by !== 'labels' || live.length === 0))
    return undefined;
  const hosts = sites.flatMap((site) => [site.host ?? '', ...site.aliases]).map((name) => fullHost(name, host.profile));
  const lost = live.filter((name) => !hosts.includes(name));
  const reasons = withheld.map(formatProblem);
  // A host that the labels now give another name was changed on purpose.
  if (!restores && (withheld.length > 0 || sites.length === 0))
    refuseLoss(lost, ['To do that, add x-davit.sites, with [] for none.', ...reasons].join('\n'));
  const lines = [
    ...reasons,
    ...notes.map(formatProblem),
    ...lost.map((name) => `${name} is no longer served, as no label names it.`),
  ];
  return { sites, choice: { by: 'labels' }, hint: lines.join('\n') || undefined, questions: [] };
}

/** Which sites an app gets: those that its file lists, or else automatic ones. */
export function chooseSites(revision: Revision, imagePorts: ImagePorts, request: SiteRequest): ChosenSites {
  const { project } = revision;
  const { former, before = former, restores, answers } = request;
  if (project.settings.sites) {
    const { sites, problems } = completeSites(project, imagePorts);
    refuseErrors(problems);
    return { sites, choice: { by: 'file' }, questions: [] };
  }
  const discovers = !before || !!answers || project.settings.discover;
  const labelled = (discovers || before?.siteChoice?.by === 'labels') && followLabels(revision, imagePorts, request);
  if (labelled) return labelled;
  const live = liveGuess(before);
  const { sites, doubt, hint, questions } = chooseSite(project, { imagePorts, discovers, live, answers });
  if (live && sites.length === 0 && !restores) refuseLoss(before?.sites.map(({ host }) => host) ?? [], hint);
  return { sites, choice: { by: 'guess', doubt }, hint, questions };
}
