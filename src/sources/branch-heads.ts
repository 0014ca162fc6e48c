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

/** The repos that are listed, and those that these targets were discovered in. */
export function reposOf(config: Config, targets: Target[]): string[] {
  const followed = targets.filter(({ repo, gone }) => !gone && sourcesOf(config, repo).length > 0);
  return unique([...config.sources.flatMap(({ repo }) => repo ?? []), ...followed.map(({ repo }) => repo)]);
}

/** How to ask a repo for all that its sources follow. */
export function remoteOf(config: Config, repo: string): Remote {
  const sources = sourcesOf(config, repo);
  return { ...(sources.find(({ tags }) => tags) ?? sources[0]), url: repo };
}

function forgeOf(repo: string): string {
  return /^\w+:\/\/[^/]*|^[^/]+:/.exec(repo)?.[0] ?? '';
}

/** Asks each repo where its branches are. A forge that stays silent costs one time limit, however many repos it has. */
export async function askForHeads(config: Config, store: Store, repos: string[], targets: Target[]): Promise<void> {
  if (repos.length === 0) return;
  const { listBranches } = await import('../git/remote.js');
  const timeoutMs = toMs(config.monitor.timeout);
  const askForge = async (forge: string): Promise<void> => {
    let answeredAt = Date.now();
    const ask = async (repo: string): Promise<Heads> => {
      if (Date.now() - answeredAt >= timeoutMs)
        throw new Outage(`Its forge has not answered for ${timeoutMs / 1000} s. Check that it is up.`);
      const askedAt = Date.now();
      const listing = await listBranches(remoteOf(config, repo), timeoutMs)
        // A refusal is an answer too.
        .finally(() => {
          if (Date.now() - askedAt < timeoutMs / 2) answeredAt = Date.now();
        });
      answeredAt = Date.now();
      return headsIn(config, targets, repo, listing);
    };
    const own = repos.filter((repo) => forgeOf(repo) === forge);
    const limit = pLimit(AT_ONCE);
    await Promise.all(own.map((repo) => limit(() => headsOf(store, repo).look(() => ask(repo)))));
  };
  await Promise.all(unique(repos.map(forgeOf)).map(askForge));
}

/** Those that nobody has asked for this long. */
export function unaskedFor(store: Store, repos: string[], ms: number): string[] {
  return repos.filter((repo) => {
    const { last, miss } = headsOf(store, repo).get();
    return Math.abs(Date.now() - (miss?.at ?? last?.at ?? 0)) >= ms;
  });
}
