import type { Job, JobLine, Jobs, PhaseMark } from '../store/jobs.js';
import { MeterLine } from './meter-line.js';
import { display, plain, print, printLine } from './output.js';
import { canRedraw, clearStatus, showStatus } from './status-line.js';

const SPINNER = [...'⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏'];
const FRAME_MS = 100;
/** Less would read as 0.0 s. */
const WORTH_TELLING_MS = 50;
/** A job that the worker takes at once is not said to wait. */
const PATIENCE_MS = 1000;

/** The time in each phase so far, such as `validate 0.3 s · build 2.1 s`. */
function phaseTimes(marks: PhaseMark[], now: number): string {
  const phases = new Map<string, { ms: number; since?: number }>();
  for (const { name, at, begins } of marks) {
    const { ms, since } = phases.get(name) ?? { ms: 0 };
    phases.set(name, begins ? { ms, since: at } : { ms: ms + at - (since ?? at) });
  }
  return [...phases]
    .map(([name, { ms, since }]) => ({ name, ms: ms + now - (since ?? now), isOpen: since !== undefined }))
    .filter(({ ms, isOpen }) => isOpen || ms >= WORTH_TELLING_MS)
    .map(({ name, ms }) => `${name} ${(ms / 1000).toFixed(1)} s`)
    .join(' · ');
}

/**
 * Prints what jobs log. On a terminal, a last line follows the phases, and the output of tools is held back unless the
 * job fails.
 */
export class JobView {
  private readonly jobs: Jobs;
  private readonly prefixOf: (job: Job) => string;
  private readonly isLive = canRedraw();
  private readonly bar = new MeterLine();
  private readonly openedAt = Date.now();
  private readonly held = new Map<number, JobLine[]>();
  private readonly summed = new Set<number>();
  private readonly serverErrors = new Set<string>();

  constructor(jobs: Jobs, prefixOf: (job: Job) => string) {
    this.jobs = jobs;
    this.prefixOf = prefixOf;
  }

  add(job: Job, line: JobLine): void {
    const held = this.held.get(job.id) ?? [];
    this.held.set(job.id, held);
    // A chore's output is what was asked for.
    if (line.level === 'debug' && this.isLive && !display.verbose && job.kind !== 'chore') {
      held.push(line);
    } else if (line.level !== 'error') {
      this.print(job, line);
    } else if (!this.isRepeat(job, line)) {
      const quoted = new Set(line.text.split('\n').map((text) => text.trim()));
      for (const each of held.splice(0)) if (!quoted.has(each.text.trim())) this.print(job, each);
      this.print(job, line);
    }
  }

  /** Call it after the lines of these jobs have been added. A progress bar takes the place of the phases. */
  showProgress(jobs: Job[]): void {
    if (this.isLive) for (const job of jobs) this.sumUp(job);
    const running = jobs.filter(({ state }) => state === 'running');
    const [meter] = running.flatMap(({ id }) => this.jobs.meter(id) ?? []);
    if (meter) clearStatus();
    this.bar.show(meter);
    if (meter || !this.isLive) return;
    const now = Date.now();
    const isWaiting = jobs.some(({ state }) => state === 'queued') && now - this.openedAt > PATIENCE_MS;
    const frame = SPINNER[Math.floor(now / FRAME_MS) % SPINNER.length] ?? '';
    if (running[0]) showStatus(frame, plain(this.prefixOf(running[0]) + (this.timesOf(running[0]) || 'working')));
    else if (isWaiting) showStatus(frame, 'waiting for its turn');
    else clearStatus();
  }

  private timesOf({ id }: Job): string {
    return phaseTimes(this.jobs.phaseMarks(id), Date.now());
  }

  /** Keeps the times of a job that has worked. A fetch has no profile, and is not worth a line. */
  private sumUp(job: Job): void {
    if (job.state !== 'done' || !job.profile || this.summed.has(job.id)) return;
    this.summed.add(job.id);
    const times = this.timesOf(job);
    this.clear();
    if (times) print(this.prefixOf(job) + times, 'dim');
  }

  /** A server that is away fails the proxy's job, and then each app's in the same words. */
  private isRepeat({ kind, profile }: Job, { text }: JobLine): boolean {
    const error = `${profile} ${text}`;
    if (kind !== 'proxy') return this.serverErrors.has(error);
    this.serverErrors.add(error);
    return false;
  }

  private print(job: Job, line: JobLine): void {
    this.clear();
    printLine(line, this.prefixOf(job));
  }

  private clear(): void {
    this.bar.clear();
    clearStatus();
  }
}
