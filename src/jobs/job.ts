import type { Agent } from '../agent/agent.js';
import { DavitError } from '../errors/failure.js';
import type { Host } from '../host/host.js';
import type { AppRecord } from '../host/record.js';
import { recover } from '../runtime/compose/settle.js';
import type { Job } from '../store/jobs.js';
import type { Progress } from '../store/progress.js';
import type { Target } from '../store/targets.js';

/** One job being run. */
export interface Task {
  agent: Agent;
  job: Job;
  progress: Progress;
  signal: AbortSignal;
}

/** An app on a server that is ready to be changed. */
export interface Opened {
  host: Host;
  /** As stored, so possibly that of a removed app. */
  stored?: AppRecord;
  live?: AppRecord;
  records: AppRecord[];
}

/** Someone is waiting for this job, as opposed to a push or a timer having caused it. */
export function wasAsked({ trigger }: Job): boolean {
  return trigger === 'cli' || trigger === 'dashboard';
}

export function targetOf({ agent, job }: Task): Target {
  const target = agent.store.targets.get({ app: job.subject, profile: job.profile });
  if (target) return target;
  throw new DavitError(
    `No source in davit.yaml deploys ${job.subject} to ${job.profile}. Add one, or run \`davit remove ${job.subject}\`.`,
  );
}

/** Before anything else is done to an app, a release that was cut off is finished or undone. */
export async function openApp({ agent, job, progress }: Task): Promise<Opened> {
  const host = agent.host(job.profile);
  await host.open();
  const { records, journals } = await host.records.read();
  const stored = records.find(({ app }) => app === job.subject);
  const journal = journals.find(({ app }) => app === job.subject);
  if (journal) await recover(host, journal, stored, progress);
  return { host, stored, live: stored?.removed ? undefined : stored, records };
}

export function requireLive({ job }: Task, { live }: Opened): AppRecord {
  if (!live)
    throw new DavitError(`${job.subject} is not deployed on ${job.profile}. Run \`davit deploy ${job.subject}\`.`);
  return live;
}
