import type { Agent } from '../agent/agent.js';
import { profileNamed } from '../config/load.js';
import { DavitError } from '../errors/failure.js';
import { didYouMean } from '../errors/suggest.js';
import { unique } from '../lists.js';
import { toLabel } from '../names/label.js';
import { findSource, repoName } from '../sources/sources.js';
import type { Target, TargetId } from '../store/targets.js';
import { fetchRepos } from './jobs.js';

export interface Choice {
  profile?: string;
}

function known({ store, config }: Agent, app: string, { profile }: Choice): Target[] {
  if (profile) profileNamed(config, profile);
  const targets = store.targets
    .all()
    .filter((target) => target.app === app && target.profile === (profile ?? target.profile));
  return targets
    .filter((target) => config.profiles.has(target.profile))
    .sort((a, b) => a.after.length - b.after.length);
}

/** The repos that an app of this name could be in. */
function candidates({ config, store }: Agent, app: string): string[] {
  const listed = config.sources.filter((source) => source.repo);
  const named = listed.filter((source) => !source.apps && (source.name ?? toLabel(repoName(source.url))) === app);
  const earlier = store.targets.all().filter((target) => target.app === app && findSource(config, target));
  const likely = [...named.map(({ url }) => url), ...earlier.map(({ repo }) => repo)];
  return unique(
    likely.length > 0 ? likely : listed.filter((source) => source.apps || source.previews).map(({ url }) => url),
  );
}

export function unknownApp({ config, store }: Agent, app: string, { profile }: Choice): DavitError {
  const listed = config.sources
    .filter((source) => source.repo && !source.apps)
    .map((source) => source.name ?? toLabel(repoName(source.url)));
  const names = unique([...store.targets.all().map((target) => target.app), ...listed]).filter((name) => name !== app);
  const hint =
    didYouMean(app, names) ||
    (names.length > 0 ? ` The apps are: ${names.join(', ')}.` : ' Add its repo to the sources in davit.yaml.');
  return new DavitError(`There is no app "${app}"${profile ? ` on ${profile}` : ''}.${hint}`);
}

/** An app at its branch head, on each of its profiles in order. */
export async function findFetched(agent: Agent, app: string, choice: Choice): Promise<Target[]> {
  const repos = candidates(agent, app);
  const before = Date.now();
  const fetched = await fetchRepos(agent, repos);
  const targets = known(agent, app, choice);
  const current = targets.filter((target) => !target.gone);
  // Another app's fault in the same repo is no reason to stop; a repo that could not be read is.
  const isFresh = ({ repo }: Target): boolean => (agent.store.fact<number>(`fetched:${repo}`) ?? 0) >= before;
  if (!fetched && !current.some(isFresh)) throw new DavitError(`${app} was not changed.`);
  if (targets.length === 0) throw unknownApp(agent, app, choice);
  return current.length > 0 ? current : targets;
}

/** An app as it is deployed. This needs no forge, unless the database has never heard of the app. */
export async function findDeployed(agent: Agent, app: string, choice: Choice): Promise<TargetId[]> {
  if (known(agent, app, choice).length === 0) await fetchRepos(agent, candidates(agent, app));
  const targets = known(agent, app, choice);
  if (targets.length > 0) return targets;
  const found: TargetId[] = [];
  for (const profile of choice.profile ? [choice.profile] : agent.profiles()) {
    const { server, records } = agent.host(profile);
    await server.connect();
    if ((await records.read()).records.some((record) => record.app === app)) found.push({ app, profile });
  }
  if (found.length === 0) throw unknownApp(agent, app, choice);
  return found;
}
