import type { Agent } from '../agent/agent.js';
import { DavitError, Outage } from '../errors/failure.js';
import type { HostedApp } from '../host/hosted-app.js';
import { hostedApp } from '../host/hosted-app.js';
import type { AppRecord } from '../host/record.js';
import { recover } from '../release/settle.js';
import type { Job, NewJob } from '../store/jobs.js';
import type { Progress } from '../store/progress.js';
import type { Target } from '../store/targets.js';

/** A job, with all that it may need while it runs. */
export interface RunningJob {
  agent: Agent;
  job: Job;
  progress: Progress;
  signal: AbortSignal;
  /** A backup or drill that was under way when this job began, and has to end before the app is changed. */
  backup?: { interrupt(): Promise<void> };
}

/** Sends a job back to the queue until other jobs have ended. Nothing has been changed yet. */
export class MustWait extends Outage {
  readonly waitsFor: Record<string, number[]>;

  constructor(message: string, waitsFor: Record<string, number[]>) {
    super(message);
    this.waitsFor = waitsFor;
  }
}

/** Queues a job on behalf of a running one. Nobody asked for it, so it respects stops and rollbacks. */
export function enqueueFollowUp({ agent, job }: RunningJob, followUp: Omit<NewJob, 'trigger'>): number {
  const trigger = followUp.kind === 'heal' ? 'monitor' : 'start';
  return agent.enqueue({ ...followUp, trigger, options: { ...followUp.options, causedBy: job.id } });
}

/** Someone is waiting for this job, as opposed to a push or a timer having caused it. */
export function wasAsked({ trigger }: Job): boolean {
  return trigger === 'cli' || trigger === 'dashboard';
}

export function targetOf({ agent, job }: RunningJob): Target {
  const target = agent.store.targets.get({ app: job.subject, profile: job.profile });
  if (target) return target;
  throw new DavitError(
    `No source in davit.yaml deploys ${job.subject} to ${job.profile}. Add one, or run \`davit remove ${job.subject}\`.`,
  );
}

/** Reads what the server has of the app. Unless a backup is at work there, work that was cut off is finished or undone. */
export async function lookAtApp({ agent, job, progress, backup }: RunningJob): Promise<HostedApp> {
  const host = agent.host(job.profile);
  await host.open();
  const { records, journals } = await host.records.read();
  if (backup || !journals.some(({ app }) => app === job.subject)) return hostedApp(host, records, job.subject);
  await recover(host, job.subject, progress);
  return hostedApp(host, (await host.records.read()).records, job.subject);
}

/** Gets an app ready to be changed: no backup of it runs, and no work on it is half done. */
export async function openApp(running: RunningJob): Promise<HostedApp> {
  await running.backup?.interrupt();
  return lookAtApp({ ...running, backup: undefined });
}

export function requireLive({ job }: RunningJob, { live }: HostedApp): AppRecord {
  if (!live)
    throw new DavitError(`${job.subject} is not deployed on ${job.profile}. Run \`davit deploy ${job.subject}\`.`);
  return live;
}
