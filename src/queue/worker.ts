import { type FSWatcher, watch } from 'node:fs';
import { type Agent, DOORBELL } from '../agent/agent.js';
import { pauseAfter } from '../errors/back-off.js';
import { DavitError, messageOf, NotYet, Outage } from '../errors/failure.js';
import { mask } from '../errors/mask.js';
import { adopt } from '../jobs/adopt.js';
import { deploy } from '../jobs/deploy.js';
import { heal } from '../jobs/heal.js';
import { MustWait, type RunningJob, wasAsked } from '../jobs/job.js';
import { tendProxy } from '../jobs/proxy.js';
import { blame } from '../jobs/releasing/blame.js';
import { remove } from '../jobs/remove.js';
import { restart } from '../jobs/restart.js';
import { rollback } from '../jobs/rollback.js';
import { start } from '../jobs/start.js';
import { stop } from '../jobs/stop.js';
import { sync } from '../jobs/sync.js';
import { isBackground, type Job, type JobKind } from '../store/jobs.js';
import { Progress } from '../store/progress.js';
import { CrashGuard } from './crashes.js';
import { backgroundJobBeside, mayRun, profilesOf } from './turns.js';

const HANDLERS: Record<JobKind, (running: RunningJob) => Promise<void>> = {
  sync,
  proxy: tendProxy,
  deploy,
  adopt,
  heal,
  chore: async (running) => (await import('../jobs/chore.js')).runChore(running),
  rollback,
  start,
  restart,
  stop,
  remove,
  // Loaded late, as they are seldom used.
  backup: async (running) => (await import('../jobs/data/backup.js')).backup(running),
  drill: async (running) => (await import('../jobs/data/backup.js')).drill(running),
  restore: async (running) => (await import('../jobs/data/restore.js')).restore(running),
  move: async (running) => (await import('../jobs/data/move.js')).move(running),
  update: async (running) => (await import('../jobs/update/update.js')).update(running),
};
const ASK_AGAIN_MS = 15_000;

function backOffMs({ kind, attempts }: Job, error: unknown): number {
  const longestMs = error instanceof NotYet ? ASK_AGAIN_MS : kind === 'sync' ? 300_000 : 60_000;
  return pauseAfter(attempts, { firstMs: 1000, longestMs });
}

/** Ends a backup or a drill, which then starts again. */
class GivesWay extends Error {}

interface Run {
  done: Promise<void>;
  ending: AbortController;
}

/** Runs the queue. The caller holds the worker lock. */
export class Worker {
  private readonly agent: Agent;
  private readonly running = new Map<Job, Run>();
  private readonly wake = (): void => {
    this.soon ??= setImmediate(() => this.look());
  };
  private readonly guard: CrashGuard;
  private readonly onCrash = (error: unknown): void => this.guard.noteCrash([...this.running.keys()], error);
  private accepting = true;
  private soon?: NodeJS.Immediate;
  private timer?: NodeJS.Timeout;
  private doorbell?: FSWatcher;

  constructor(agent: Agent) {
    this.agent = agent;
    this.guard = new CrashGuard(agent.store);
  }

  start(): void {
    const { store, events, config, log } = this.agent;
    for (const { job, reason } of this.guard.review()) {
      log.error(reason);
      events.emit('setAside', job, reason);
    }
    process.on('uncaughtExceptionMonitor', this.onCrash);
    store.jobs.requeueInterrupted();
    store.releases.markInterrupted();
    events.on('queued', this.wake);
    // The timer covers back-off, and file systems on which watching does not work.
    this.timer = setInterval(this.wake, 1000);
    try {
      this.doorbell = watch(config.data_dir, (_event, name) => name === DOORBELL && this.wake()).on('error', () => {});
    } catch {}
    this.wake();
  }

  /** Takes no more jobs, and waits for those that run. With `reason`, they are undone and not finished. */
  async stop(reason?: Error): Promise<void> {
    this.accepting = false;
    const runs = [...this.running.values()];
    if (reason) for (const { ending } of runs) ending.abort(reason);
    clearInterval(this.timer);
    this.doorbell?.close();
    this.agent.events.off('queued', this.wake);
    await Promise.all(runs.map(({ done }) => done));
    process.off('uncaughtExceptionMonitor', this.onCrash);
  }

  private look(): void {
    this.soon = undefined;
    if (!this.accepting) return;
    try {
      const waiting: Job[] = [];
      const ours = [...this.running.keys()].map(({ id }) => id);
      // One that is marked as running and is not had its outcome lost to a full disk.
      const due = this.agent.store.jobs
        .unfinished()
        .filter(({ id, not_before }) => !ours.includes(id) && not_before <= Date.now());
      // Backups and drills come last, so that each sees all that it has to wait for.
      for (const job of due.toSorted((a, b) => Number(isBackground(a)) - Number(isBackground(b)))) {
        if (this.mayRun(job, waiting)) this.launch(job);
        else waiting.push(job);
      }
    } catch (error) {
      this.agent.log.error(`The queue cannot be used, and is tried again shortly: ${messageOf(error)}`);
    }
  }

  private mayRun(job: Job, waiting: Job[]): boolean {
    const { config, store } = this.agent;
    const running = [...this.running.keys()];
    if (this.guard.mustRunAlone(job) && running.length > 0) return false;
    if (running.some((other) => this.guard.mustRunAlone(other))) return false;
    // One that is being retried is away, and the job then says so.
    const isPending = (id: number): boolean => {
      const other = store.jobs.get(id);
      return !!other && /^(queued|running)$/.test(other.state) && other.attempts === 0;
    };
    if (
      Object.values(job.options.waitsFor ?? {})
        .flat()
        .some(isPending)
    )
      return false;
    const after =
      job.kind === 'deploy' ? (store.targets.get({ app: job.subject, profile: job.profile })?.after ?? []) : [];
    return mayRun(job, { running, waiting, concurrency: config.concurrency, after });
  }

  private launch(job: Job): void {
    this.agent.store.jobs.setState(job.id, 'running');
    const ending = new AbortController();
    const letGo = this.keepLeases(job, ending);
    const done = this.run(job, ending.signal)
      .catch((error) => this.agent.log.error(`The outcome of job ${job.id} could not be stored: ${messageOf(error)}`))
      .finally(() => {
        letGo();
        this.running.delete(job);
        this.wake();
      });
    this.running.set(job, { done, ending });
  }

  /** Renews the leases of the job's servers until the result is called, and ends the job if another agent takes one. */
  private keepLeases(job: Job, ending: AbortController): () => void {
    const { agent } = this;
    const profiles = profilesOf(job).filter((name) => agent.config.profiles.has(name));
    const kept = profiles.map((name) => agent.host(name).lease.keep((lost) => ending.abort(lost)));
    return () => {
      for (const letGo of kept) letGo();
    };
  }

  private backupBeside(job: Job): RunningJob['backup'] {
    const backup = backgroundJobBeside(job, [...this.running.keys()]);
    const run = backup && this.running.get(backup);
    if (!run) return undefined;
    const interrupt = (): Promise<void> => {
      run.ending.abort(new GivesWay(`The ${backup.kind} gives way to a ${job.kind}, and starts again after it.`));
      return run.done;
    };
    return { interrupt };
  }

  private async run(job: Job, signal: AbortSignal): Promise<void> {
    const { agent } = this;
    const { jobs } = agent.store;
    const running = {
      agent,
      job,
      progress: new Progress(agent.log, jobs, job),
      signal,
      backup: this.backupBeside(job),
    };
    try {
      if (job.trigger === 'cli') agent.events.emit('stale');
      const setAside = this.guard.reasonToSkip(job);
      if (setAside) throw new DavitError(setAside);
      await HANDLERS[job.kind](running);
      jobs.setState(job.id, 'done');
    } catch (caught) {
      const error = running.signal.aborted ? running.signal.reason : await blame(running, caught);
      const message = mask(messageOf(error));
      if (error instanceof GivesWay) {
        running.progress.info(message);
        return jobs.requeue(job, job.options);
      }
      if (error instanceof MustWait) {
        running.progress.info(message);
        return jobs.requeue(job, { ...job.options, waitsFor: { ...job.options.waitsFor, ...error.waitsFor } });
      }
      if ((error instanceof Outage || running.signal.aborted) && !wasAsked(job)) {
        if (message !== job.outcome) running.progress.warn(`${message} This is tried again.`);
        // At its next try, it may wait for the same apps again.
        return jobs.postpone(
          { ...job, options: { ...job.options, waitsFor: undefined } },
          Date.now() + backOffMs(job, error),
          message,
        );
      }
      if (error instanceof TypeError) agent.log.error({ job: job.id }, String(error.stack));
      running.progress.error(message);
      jobs.setState(job.id, 'failed', message);
    }
  }
}
