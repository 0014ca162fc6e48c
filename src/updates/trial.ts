import type { Release } from '../store/releases.js';
import type { Store } from '../store/store.js';
import type { Target } from '../store/targets.js';
import { Fact } from './memory.js';
import type { ImageUpdate } from './model.js';

/** The last update of an app's branch. It is written before the push, so no crash of davit can lose it. */
export interface Trial {
  app: string;
  at: number;
  updates: ImageUpdate[];
  /** None where only tags have moved. */
  commit?: string;
  /** How long a new release is watched for a crash. */
  watchMs: number;
  /** By profile: the number of the last release before it, and the IDs that the moved tags had. */
  before: Record<string, { release: number; images: Record<string, string> }>;
}

export function trialOf(store: Store, { app, branch }: Pick<Target, 'app' | 'branch'>): Fact<Trial> {
  return new Fact(store, `update-trial:${app}:${branch}`);
}

/** For each profile, the first deploy since the update that came to an end. A crash turns its line to failed. */
export function verdictsOn(store: Store, { app, before }: Trial): Release[] {
  return Object.entries(before).flatMap(([profile, { release }]) => {
    const since = store.releases.of({ app, profile }).filter(({ number }) => number > release);
    // Once the history has lost that line, a later failure must not pass for the update's.
    if (since.at(-1)?.number !== release + 1) return [];
    return since.findLast(({ kind, state }) => kind === 'deploy' && /^(succeeded|failed)$/.test(state)) ?? [];
  });
}

/** The release by which a target's last update failed, until that update is undone. */
export function failureOfUpdate(store: Store, target: Pick<Target, 'app' | 'branch'>): Release | undefined {
  const trial = trialOf(store, target).get();
  return trial && verdictsOn(store, trial).find(({ state }) => state === 'failed');
}
