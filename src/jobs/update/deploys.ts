import { causeIn, DavitError, Outage } from '../../errors/failure.js';
import { alreadyTried, liveCommit } from '../../sources/tried.js';
import type { Job, JobOptions } from '../../store/jobs.js';
import type { Target } from '../../store/targets.js';
import { MustWait, type RunningJob, wasAsked } from '../job.js';
import { type Head, hostedOf } from './look.js';

/** What an update waits for. A job that waited runs again from its start, and learns from this how far it had come. */
export type Stage = `head ${string}` | 'update' | 'revert';

/** The deploy has sent its own alert. */
export class DeployFailed extends DavitError {}

/** The deploys that this job has waited for at a stage, if it got that far. */
export function deploysAt({ agent, job }: RunningJob, stage: Stage): Job[] | undefined {
  return job.options.waitsFor?.[stage]?.flatMap((id) => agent.store.jobs.get(id) ?? []);
}

/** Queues ordinary deploys. Throwing the result has the update go on once they have ended. */
export function deploying(
  { agent, job }: RunningJob,
  targets: Target[],
  { stage, message, ...extra }: { stage: Stage; message: string } & Pick<JobOptions, 'refresh' | 'endsRollback'>,
): MustWait {
  const trigger = wasAsked(job) ? job.trigger : 'update';
  const options = { causedBy: job.id, ...extra };
  const ids = targets.map(({ app, profile }) =>
    agent.enqueue({ kind: 'deploy', subject: app, profile, trigger, options }),
  );
  return new MustWait(message, { [stage]: ids });
}

/** Queued at once, the deploy is ahead of the one that the push's own webhook causes, which then finds nothing to try. */
export function moveHead({ agent }: RunningJob, { siblings }: Head, head: string): void {
  for (const target of siblings) agent.store.targets.update(target, { head });
}

export function refuseUnfinished(deploys: Job[]): void {
  const other = deploys.find(({ state }) => state !== 'done');
  if (!other) return;
  const where = `${other.subject} on ${other.profile}`;
  if (other.state === 'failed') throw new DeployFailed(`Deploying ${where} failed: ${causeIn(other.outcome)}`);
  throw new Outage(`The deploy of ${where} is delayed: ${causeIn(other.outcome)}`);
}

/**
 * An update goes only on top of a head that is live everywhere, so that a failure can be its own alone.
 * Says why the app is to be left as it is, if so.
 */
export async function catchUp(
  running: RunningJob,
  { target, siblings, source, tree }: Head,
): Promise<string | undefined> {
  const behind: Target[] = [];
  for (const sibling of siblings) {
    const { stored } = await hostedOf(running, sibling);
    if (stored?.removed) return `it was removed from ${sibling.profile}`;
    if (stored?.stopped) return `it is stopped on ${sibling.profile}`;
    // In a monorepo the head moves on while an app's own files stay as they were.
    const isSame = (commit?: string): boolean =>
      commit === target.head || alreadyTried(running.agent.config, source, sibling, tree);
    if (stored?.pinnedOver && isSame(stored.pinnedOver)) return `it was rolled back on ${sibling.profile}`;
    if (stored && liveCommit(stored, sibling) === target.head) continue;
    if (sibling.tried?.error && isSame(sibling.tried.commit))
      return `${sibling.tried.commit.slice(0, 7)} failed on ${sibling.profile}`;
    behind.push(sibling);
  }
  if (behind.length === 0) return undefined;
  const stage: Stage = `head ${target.head}`;
  const earlier = deploysAt(running, stage);
  if (!earlier)
    throw deploying(running, behind, { stage, message: `Deploying ${target.branch} of ${target.app} first.` });
  refuseUnfinished(earlier);
  return `${target.branch} is not live`;
}
