import type { Agent } from '../../agent/agent.js';
import { listBranches } from '../../git/remote.js';
import { findSource } from '../../sources/sources.js';
import { causeOf } from '../words.js';
import { sideBySide } from './side-by-side.js';

/** By repo: its branch heads, or why they cannot be read. */
export type RemoteHeads = Map<string, Record<string, string> | string>;

/** Asks each repo itself, since what davit last fetched cannot show that a webhook was missed. */
export async function probeBranches(agent: Agent, timeoutMs: number): Promise<RemoteHeads> {
  const targets = agent.store.targets.all().filter((target) => !target.gone);
  const heads: RemoteHeads = new Map();
  await sideBySide(new Map(targets.map((target) => [target.repo, target])), async ([repo, target]) => {
    const source = findSource(agent.config, target);
    if (!source) return;
    const listing = listBranches({ ...source, url: repo }, timeoutMs);
    heads.set(repo, await listing.then((branches) => branches.heads, causeOf));
  });
  return heads;
}
