import type { Agent } from '../agent/agent.js';
import { DavitError } from '../errors/failure.js';
import type { HostedApp } from '../host/hosted-app.js';
import { hostedApp } from '../host/hosted-app.js';
import type { AppRecord } from '../host/record.js';
import { recover } from '../release/settle.js';
import type { Job } from '../store/jobs.js';
import type { Progress } from '../store/progress.js';
import type { Target } from '../store/targets.js';

/** A job, with all that it may need while it runs. */
export interface RunningJob {
  agent: Agent;
  job: Job;
  progress: Progress;
  signal: AbortSignal;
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

/** Before anything else is done to an app, a release that was cut off is finished or undone. */
export async function openApp({ agent, job, progress }: RunningJob): Promise<HostedApp> {
  const host = agent.host(job.profile);
  await host.open();
  const { records, journals } = await host.records.read();
  const hosted = hostedApp(host, records, job.subject);
  const journal = journals.find(({ app }) => app === job.subject);
  if (journal) await recover(host, journal, hosted.stored, progress);
  return hosted;
}

export function requireLive({ job }: RunningJob, { live }: HostedApp): AppRecord {
  if (!live)
    throw new DavitError(`${job.subject} is not deployed on ${job.profile}. Run \`davit deploy ${job.subject}\`.`);
  return live;
}
