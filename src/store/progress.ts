import type { Logger } from 'pino';
import { mask } from '../errors/mask.js';
import { limits } from '../limits.js';
import type { Job, JobLine, Jobs, Meter } from './jobs.js';

export type Log = Pick<Logger, 'debug' | 'info' | 'warn' | 'error'>;

export type Advance = (doneBytes: number, totalBytes?: number) => void;

const METER_MS = 500;

/** The log of one job, and the time that it spends in each phase. */
export class Progress {
  readonly phases: Record<string, number> = {};
  private readonly log: Log;
  private readonly jobs: Jobs;
  private readonly job: Job;
  private bytes = 0;

  constructor(log: Log, jobs: Jobs, job: Job) {
    this.log = log;
    this.jobs = jobs;
    this.job = job;
  }

  /** A tool's output. Only this is cut off at the limit, so davit's own account is always whole. */
  output(line: string): void {
    if (this.bytes > limits.deployLogBytes || !line.trim()) return;
    this.bytes += Math.min(line.length, 2000) + 50;
    if (this.bytes > limits.deployLogBytes)
      this.warn(`Output past ${limits.deployLogBytes / 2 ** 20} MiB is left out of this log.`);
    else this.write('debug', mask(line).slice(0, 2000));
  }

  info(text: string): void {
    this.write('info', mask(text));
  }

  warn(text: string): void {
    this.write('warn', mask(text));
  }

  error(text: string): void {
    this.write('error', mask(text));
  }

  /** Runs long work, which tells `advance` how many bytes it has done, and of how many if it knows better. */
  async metered<T>(what: string, totalBytes: number, work: (advance: Advance) => Promise<T>): Promise<T> {
    const startedAt = Date.now();
    let shownAt = 0;
    const advance: Advance = (doneBytes, total = totalBytes) => {
      if (Date.now() - Math.max(shownAt, startedAt) < METER_MS) return;
      shownAt = Date.now();
      this.showMeter({ what, doneBytes, totalBytes: total, startedAt });
    };
    try {
      return await work(advance);
    } finally {
      if (shownAt) this.showMeter(undefined);
    }
  }

  async phase<T>(name: string, work: () => Promise<T>): Promise<T> {
    const start = performance.now();
    this.mark('begin', name);
    try {
      return await work();
    } finally {
      this.phases[name] = (this.phases[name] ?? 0) + Math.round(performance.now() - start);
      this.mark('end', name);
    }
  }

  private showMeter(meter: Meter | undefined): void {
    try {
      this.jobs.setMeter(this.job.id, meter);
    } catch {
      // As for a line.
    }
  }

  private write(level: JobLine['level'], text: string): void {
    const { id, kind, subject, profile } = this.job;
    this.log[level](
      { job: id, [kind === 'sync' ? 'repo' : 'app']: subject || undefined, profile: profile || undefined },
      text,
    );
    try {
      this.jobs.addLine(id, level, text);
    } catch {
      // A full disk must not stop a switch half way.
    }
  }

  /** For the command that follows the job. */
  private mark(level: 'begin' | 'end', phase: string): void {
    try {
      if (this.job.trigger === 'cli') this.jobs.addLine(this.job.id, level, phase);
    } catch {
      // As for a line.
    }
  }
}
