import pLimit from 'p-limit';
import type { Config } from '../config/load.js';
import { Outage } from '../errors/failure.js';
import { toMs } from '../formats/duration.js';
import type { Branches, Remote } from '../git/remote.js';
import { newestTag } from '../git/tags.js';
import { unique } from '../lists.js';
import { Observation } from '../store/observation.js';
import type { Store } from '../store/store.js';
import { keyOf, type Target } from '../store/targets.js';
import { findSource, sourcesOf } from './sources.js';

const AT_ONCE = 8;

/** What a target follows. There is no commit where the repo lacks that branch or tag. */
export interface BranchHead {
  branch: string;
  commit?: string;
}

/** By target. */
type Heads = Record<string, BranchHead>;

function describeHeads(heads: Heads): string {
  const places = Object.values(heads).map(({ branch, commit }) =>
    commit ? `${branch} at ${commit.slice(0, 7)}` : `no ${branch}`,
  );
  return unique(places).join(', ') || 'it answered';
}

export function headsOf(store: Store, repo: string): Observation<Heads> {
  return new Observation(store, 'forge', repo, describeHeads);
}

function headIn(config: Config, target: Target, listing: Branches): BranchHead {
  const patterns = target.previewOf ? undefined : findSource(config, target)?.tags;
  const tag = patterns && newestTag(listing.tags ?? [], patterns);
  if (patterns) return tag ? { branch: tag.name, commit: tag.commit } : { branch: patterns.join(', ') };
  const branch = target.branch || (listing.default ?? 'main');
  return { branch, commit: listing.heads[branch] };
}

/** Where the targets of one repo stand in its listing. */
export function headsIn(config: Config, targets: Target[], repo: string, listing: Branches): Heads {
  const own = targets.filter((target) => target.repo === repo && !target.gone);
  return Object.fromEntries(own.map((target) => [keyOf(target), headIn(config, target, listing)]));
}

/** The database of an earlier release has heads without a time. They are at least as new as the repo's last release. */
export function recallHeads(store: Store, repo: string): void {
  const observation = headsOf(store, repo);
  if (observation.get().last) return;
  const own = store.targets.all().filter((target) => target.repo === repo && target.head);
  const at = Math.max(
    0,
    ...own.map((target) => store.releases.of(target).find(({ kind }) => kind === 'deploy')?.started_at ?? 0),
  );
  const heads = own.map((target) => [keyOf(target), { branch: target.branch, commit: target.head }]);
  if (at) observation.saw(Object.fromEntries(heads), at);
}

/** The repos that are listed, and those that these targets were discovered in. */
export function reposOf(config: Config, targets: Target[]): string[] {
  const followed = targets.filter(({ repo, gone }) => !gone && sourcesOf(config, repo).length > 0);
  return unique([...config.sources.flatMap(({ repo }) => repo ?? []), ...followed.map(({ repo }) => repo)]);
}

/** How to ask a repo for all that its sources follow. */
function remoteOf(config: Config, repo: string): Remote {
  const sources = sourcesOf(config, repo);
  return { ...(sources.find(({ tags }) => tags) ?? sources[0]), url: repo };
}

function forgeOf(repo: string): string {
  return /^\w+:\/\/[^/]*|^[^/]+:/.exec(repo)?.[0] ?? '';
}

/** Lists the repos of one forge. Once it has let two questions in a row time out, the rest are not put. */
function listerFor(config: Config, timeoutMs: number): (repo: string) => Promise<Branches> {
  let unanswered = 0;
  return async (repo) => {
    const { listBranches } = await import('../git/remote.js');
    if (unanswered >= 2) throw new Outage(`Its forge did not answer in time for other repos. Check that it is up.`);
    const askedAt = performance.now();
    return listBranches(remoteOf(config, repo), timeoutMs).finally(() => {
      unanswered = performance.now() - askedAt > 0.9 * timeoutMs ? unanswered + 1 : 0;
    });
  };
}

/** Asks each repo where its branches are, and keeps the answer or why there is none. The result has those that answered. */
export async function askForHeads(
  { config, store }: { config: Config; store: Store },
  repos: string[],
  targets: Target[],
  timeoutMs = toMs(config.monitor.timeout),
): Promise<Map<string, Branches>> {
  const listings = new Map<string, Branches>();
  const askForge = (forge: string): Promise<unknown>[] => {
    const [list, limit] = [listerFor(config, timeoutMs), pLimit(AT_ONCE)];
    const ask = async (repo: string): Promise<Heads> => {
      const listing = await list(repo).catch((error) => {
        recallHeads(store, repo);
        throw error;
      });
      listings.set(repo, listing);
      return headsIn(config, targets, repo, listing);
    };
    const own = repos.filter((repo) => forgeOf(repo) === forge);
    return own.map((repo) => limit(() => headsOf(store, repo).look(() => ask(repo))));
  };
  await Promise.all(unique(repos.map(forgeOf)).flatMap(askForge));
  return listings;
}

/** Those that nobody has asked for this long. */
export function unaskedFor(store: Store, repos: string[], ms: number): string[] {
  return repos.filter((repo) => {
    const { last, miss } = headsOf(store, repo).get();
    return Math.abs(Date.now() - (miss?.at ?? last?.at ?? 0)) >= ms;
  });
}
