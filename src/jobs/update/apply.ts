import { NotYet, Outage } from '../../errors/failure.js';
import { toMs } from '../../formats/duration.js';
import { commitEdits } from '../../git/commit.js';
import { push } from '../../git/push.js';
import type { Target } from '../../store/targets.js';
import type { Rewrite } from '../../updates/edit.js';
import { updatableTargets } from '../../updates/memory.js';
import type { ImageUpdate } from '../../updates/model.js';
import { type Trial, trialOf, verdictsOn } from '../../updates/trial.js';
import { commitMessage } from '../../updates/words.js';
import type { RunningJob } from '../job.js';
import { deploying, moveHead } from './deploys.js';
import { type Head, hostedOf } from './look.js';

/** One app's update holds up the others' no longer than this, whatever became of its server. */
const LONGEST_TURN_MS = 36e5;

/** The queue runs one update at a time. This also waits for one whose deploy is delayed, or that is still watched. */
export function waitForTurn({ agent: { store } }: RunningJob, { app }: Target): void {
  const unfinished = store.jobs.unfinished();
  const isUnderWay = (other: Target): boolean => {
    const trial = trialOf(store, other).get();
    if (!trial || Date.now() - trial.at > LONGEST_TURN_MS) return false;
    const verdict = verdictsOn(store, trial).find(({ profile }) => profile === other.profile);
    if (verdict) return Date.now() < (verdict.finished_at ?? 0) + trial.watchMs;
    return unfinished.some(({ subject, profile }) => subject === other.app && profile === other.profile);
  };
  const ahead = updatableTargets(store).find((other) => other.app !== app && isUnderWay(other));
  if (ahead) throw new NotYet(`The update of ${app} waits for that of ${ahead.app}.`);
}

async function stateBefore(
  running: RunningJob,
  { siblings }: Head,
  moved: ImageUpdate[],
): Promise<Pick<Trial, 'before' | 'watchMs'>> {
  const state: Pick<Trial, 'before' | 'watchMs'> = { before: {}, watchMs: 0 };
  for (const target of siblings) {
    const { live } = await hostedOf(running, target);
    const release = Math.max(running.agent.store.releases.of(target)[0]?.number ?? 0, live?.release ?? 0);
    const images = moved.flatMap(({ service, image }) => {
      const present = live?.services[service];
      return present?.image === image ? [[image, present.imageId]] : [];
    });
    state.before[target.profile] = { release, images: Object.fromEntries(images) };
    state.watchMs = Math.max(state.watchMs, toMs(live?.settings.watch ?? ''));
  }
  return state;
}

/** Commits and pushes the edits, and has them deployed with the tags that have moved. It returns only if a push came between. */
export async function apply(
  running: RunningJob,
  head: Head,
  { edits, made }: Rewrite,
  moved: ImageUpdate[],
): Promise<void> {
  const { store } = running.agent;
  const { target, siblings, mirror } = head;
  const { app, branch } = target;
  const commit = made.length > 0 ? await commitEdits(mirror, target.head, edits, commitMessage(app, made)) : undefined;
  const trial = trialOf(store, target);
  const state = await stateBefore(running, head, moved);
  store.durably(() => trial.set({ app, at: Date.now(), updates: [...made, ...moved], commit, ...state }));
  if (commit) {
    const outcome = await push(mirror, { commit, branch, from: target.head }).catch((error) => {
      // After an outage, the push may have arrived all the same.
      if (!(error instanceof Outage)) trial.set(undefined);
      throw error;
    });
    if (outcome === 'overtaken') return trial.set(undefined);
    moveHead(running, head, commit);
  }
  throw deploying(running, siblings, {
    stage: 'update',
    message: commit ? `Pushed ${commit.slice(0, 7)} to ${branch}.` : 'Nothing changes in git.',
    refresh: moved.map(({ service }) => service),
  });
}

/** A pull that brought the image that ran already made no release, and the next one must not be taken for it. */
export function dropIdleTrial({ agent: { store } }: RunningJob, target: Target): void {
  const stored = trialOf(store, target);
  const trial = stored.get();
  if (!trial || trial.commit) return;
  const judged = verdictsOn(store, trial).map(({ profile }) => profile);
  const before = Object.entries(trial.before).filter(([profile]) => judged.includes(profile));
  stored.set({ ...trial, before: Object.fromEntries(before) });
}
