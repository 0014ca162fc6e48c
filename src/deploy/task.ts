import { codeOf, DavitError, Hiccup, messageOf, Outage } from '../errors/failure.js';
import type { Job } from '../store/jobs.js';
import type { Target } from '../store/targets.js';
import type { Agent } from './agent.js';
import type { Host } from './host.js';
import type { Progress } from './progress.js';
import type { AppRecord } from './record.js';
import { recover } from './settle.js';

const HICCUP_TRIES = 8;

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

/** The error as an outage if the server or the disk caused it, so that no commit is blamed. */
export async function blame({ agent, job }: Task, error: unknown): Promise<unknown> {
  if (error instanceof Hiccup && job.attempts >= HICCUP_TRIES) return new DavitError(error.message);
  if (error instanceof Outage) return error;
  // The engine's socket goes with the SSH link that carries it.
  if (codeOf(error) === 'ENOENT' && (error as NodeJS.ErrnoException).syscall === 'connect')
    return new Outage(`The connection to Docker on ${job.profile} was lost. Check the server; davit tries again.`);
  const transient =
    /^(ECONN|EPIPE|ENOSPC|ETIMEDOUT|SQLITE_(FULL|IOERR))/.test(codeOf(error) ?? '') ||
    /no space left on device/i.test(messageOf(error));
  if (transient) return new Outage(`${messageOf(error)}. Check the server and its disk; davit tries again.`);
  if (!agent.config.profiles.has(job.profile)) return error;
  return agent
    .host(job.profile)
    .server.connect()
    .then(
      () => error,
      (outage) => outage,
    );
}
