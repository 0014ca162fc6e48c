import { causeIn } from '../../errors/failure.js';
import { commitEdits, isAncestor } from '../../git/commit.js';
import { push } from '../../git/push.js';
import { parseImageName } from '../../names/image.js';
import { PULL_FAILED } from '../../plan/images/pull.js';
import { unless } from '../../server/answers.js';
import type { Release } from '../../store/releases.js';
import { rejectedOf } from '../../updates/memory.js';
import { revertEdits } from '../../updates/revert.js';
import { failureOfUpdate, type Trial, trialOf } from '../../updates/trial.js';
import type { RunningJob } from '../job.js';
import { deploying, moveHead } from './deploys.js';
import type { Head } from './look.js';

const MOST_REJECTED = 50;

function reject({ agent }: RunningJob, { app, updates }: Trial, { error }: Release): void {
  // A registry that was away says nothing about the version.
  if (error.startsWith(PULL_FAILED)) return;
  const rejected = rejectedOf(agent.store, app);
  const fresh = updates.map((update) => ({ ...update, at: new Date().toISOString(), cause: causeIn(error) }));
  const others = (rejected.get() ?? []).filter(
    (old) => !updates.some(({ service, to }) => service === old.service && to === old.to),
  );
  rejected.set([...fresh, ...others].slice(0, MOST_REJECTED));
}

/** The pull has left a moved tag on the bad image, which any later deploy would take. */
async function moveTagsBack({ agent }: RunningJob, { before }: Trial): Promise<void> {
  for (const [profile, { images }] of Object.entries(before)) {
    for (const [image, id] of Object.entries(images)) {
      const { server } = agent.host(profile);
      const { repo, reference } = parseImageName(image);
      await server.connect();
      await unless(server.docker.getImage(id).tag({ repo, tag: reference.slice(repo.length + 1) }));
    }
  }
}

/** Says what became of the commit, or nothing if a push came between. */
async function revert(running: RunningJob, head: Head, commit: string): Promise<string | undefined> {
  const { mirror, target } = head;
  const edits = await revertEdits(mirror, commit, target.head);
  if (edits.size === 0)
    return `Its lines have been changed since ${commit.slice(0, 7)}, so there is nothing to revert.`;
  // The cause stays on the agent: a log's lines may hold what the repo's readers must not see.
  const message = `Revert "${await mirror.subject(commit)}"\n\nThis reverts commit ${commit}, whose release failed.`;
  const reverted = await commitEdits(mirror, target.head, edits, message);
  if ((await push(mirror, { commit: reverted, branch: target.branch, from: target.head })) === 'overtaken')
    return undefined;
  moveHead(running, head, reverted);
  return `Reverted ${commit.slice(0, 7)} with ${reverted.slice(0, 7)}.`;
}

/**
 * The release has undone itself, with its data. This has git and the server's tags say so too, and then deploys that.
 * Each step may be repeated. It returns only where no update has failed, or a push came between.
 */
export async function undoFailedUpdate(running: RunningJob, head: Head): Promise<'none' | 'overtaken'> {
  const { store } = running.agent;
  const { target, siblings, mirror } = head;
  const stored = trialOf(store, target);
  const [trial, failure] = [stored.get(), failureOfUpdate(store, target)];
  if (!trial || !failure) return 'none';
  if (trial.commit && !(await isAncestor(mirror, trial.commit, target.head))) {
    stored.set(undefined);
    return 'none';
  }
  reject(running, trial, failure);
  await moveTagsBack(running, trial);
  const message = trial.commit ? await revert(running, head, trial.commit) : 'Its tags are back on the earlier images.';
  if (!message) return 'overtaken';
  stored.set(undefined);
  throw deploying(running, siblings, { stage: 'revert', message, endsRollback: !trial.commit });
}
