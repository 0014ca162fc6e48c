import { messageOf, Outage } from '../../errors/failure.js';
import { mask } from '../../errors/mask.js';
import type { AppRecord } from '../../host/record.js';
import type { Release } from '../../store/releases.js';
import type { Target } from '../../store/targets.js';
import type { RunningJob } from '../job.js';
import { MustWait } from '../job.js';

/** One line of an app's history. It is written only once there is something to tell. */
export class HistoryEntry {
  readonly release: Release;
  private readonly running: RunningJob;
  private readonly target: Target;
  private begun = false;

  constructor(
    running: RunningJob,
    target: Target,
    about: Pick<Release, 'kind' | 'commit' | 'message'>,
    stored?: AppRecord,
  ) {
    const { agent, job, progress } = running;
    const [last] = agent.store.releases.of(target);
    // However often an outage has a job tried again, it is one line.
    const retried = last?.job === job.id && last.state === 'interrupted';
    const number = Math.max((last?.number ?? 0) - Number(retried), stored?.release ?? 0) + 1;
    this.running = running;
    this.target = target;
    this.release = {
      app: target.app,
      profile: target.profile,
      number,
      job: job.id,
      trigger: job.trigger,
      ...about,
      state: 'running',
      error: '',
      phases: progress.phases,
      started_at: Date.now(),
      finished_at: null,
    };
  }

  begin(): void {
    if (this.begun) return;
    this.begun = true;
    const { kind, commit, message, number } = this.release;
    const verb = {
      deploy: 'Deploying',
      rollback: 'Rolling back to',
      heal: 'Restoring',
      adopt: 'Adopting at',
      restart: 'Restarting',
    }[kind];
    this.running.progress.info(`${verb} ${commit.slice(0, 7)} as release ${number}: ${message}`);
    this.record([]);
  }

  succeed(urls: string[]): void {
    if (!this.begun) return;
    Object.assign(this.release, { state: 'succeeded', finished_at: Date.now() });
    this.record(urls);
  }

  fail(error: unknown): void {
    if (error instanceof MustWait) {
      // It begins again under the same number.
      this.running.agent.store.releases.delete(this.release);
      return;
    }
    const cutOff = error instanceof Outage || this.running.signal.aborted;
    if (cutOff && !this.begun) return;
    Object.assign(this.release, {
      state: cutOff ? 'interrupted' : 'failed',
      error: mask(messageOf(error)),
      finished_at: Date.now(),
    });
    this.record([]);
  }

  private record(urls: string[]): void {
    const { store, events, config } = this.running.agent;
    store.releases.save({ ...this.release, message: mask(this.release.message) });
    store.releases.prune(this.target, config.keep_history);
    events.emit('release', { ...this.release }, { target: this.target, urls });
  }
}
