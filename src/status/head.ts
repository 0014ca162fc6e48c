import type { Agent } from '../agent/agent.js';
import { toMs } from '../formats/duration.js';
import { type BranchHead, headsOf } from '../sources/branch-heads.js';
import { findSource } from '../sources/sources.js';
import { missNow, toUnknown } from '../store/observation.js';
import { keyOf, type Target } from '../store/targets.js';
import type { Unknown } from '../store/unknown.js';

/** The agent asks at each slow look, so an answer that is three of those old, and this old, has nobody behind it. */
const STALE_MS = 30 * 60_000;

/** Where a target's branch is. With `unknown`, it is only where the branch was at `seenAt`. */
export interface Head extends BranchHead {
  seenAt?: number;
  unknown?: Unknown;
}

/** From the database alone. There is none for a target that git no longer describes. */
export function headOf({ config, store }: Agent, target: Target): Head | undefined {
  if (target.gone || !findSource(config, target)) return undefined;
  const { last, miss } = headsOf(store, target.repo).get();
  const seen = last?.value[keyOf(target)];
  const head = seen ? { ...seen, seenAt: last.at } : { branch: target.branch, commit: target.head || undefined };
  const isStale = !seen || Date.now() - last.at > Math.max(STALE_MS, 3 * toMs(config.monitor.slow_interval));
  if (!miss && !isStale) return head;
  const place = head.commit ? `${head.branch} at ${head.commit.slice(0, 7)}` : `no ${head.branch}`;
  const at = seen && last.at;
  const why = miss ?? missNow('Nobody has asked the repo lately. `davit status` does, and so does the agent');
  return { ...head, seenAt: at, unknown: toUnknown('forge', target.repo, why, at ? { value: place, at } : undefined) };
}
