import type { Db } from './database.js';

export type JobKind =
  | 'sync'
  | 'proxy'
  | 'deploy'
  | 'heal'
  | 'rollback'
  | 'stop'
  | 'start'
  | 'remove'
  | 'adopt'
  | 'chore'
  | 'restart'
  | 'update'
  | DataJobKind;
export type DataJobKind = 'backup' | 'restore' | 'drill' | 'move';
export type Trigger = 'webhook' | 'poll' | 'start' | 'cli' | 'dashboard' | 'monitor' | 'schedule' | 'update';

/** What a job of the kind `update` is to do. */
export interface UpdateOrder {
  app: string;
  profile: string;
  dryRun?: boolean;
  /** Forget which versions failed or were declined. */
  retry?: boolean;
  /** Someone asked for this very app. */
  named?: boolean;
  /** Only take back an update that failed. */
  undoOnly?: boolean;
}

export interface JobOptions {
  /** Pull images and base images again. */
  pull?: boolean;
  /** Pull only these services' images again. */
  refresh?: string[];
  /** Deploy though the app was rolled back: what crashed was a moved tag, which has been put back. */
  endsRollback?: boolean;
  update?: UpdateOrder;
  release?: number;
  /** The checkpoint or backup that takes the place of the data. */
  copy?: string;
  /** Restore only this path, into the folder `to`. */
  path?: string;
  /** That folder, or the profile that the app moves to. */
  to?: string;
  /** Start with no data, though there is some elsewhere. */
  fresh?: boolean;
  /** Why the live release is being abandoned. */
  crash?: string;
  /** The release that crashed. */
  watched?: number;
  /** Go ahead even if an earlier profile failed. */
  alone?: boolean;
  /** Remove the app only if git still does not describe it. */
  ifGone?: boolean;
  volumes?: boolean;
  project?: string;
  /** The name of the chore to run. */
  chore?: string;
  /** The one service to restart. */
  service?: string;
  /** Only look at this repo's branches; deploy nothing. */
  discoverOnly?: boolean;
  /** Reload the proxy even if its Caddyfile is unchanged. */
  force?: boolean;
  /** Heal even where the source says not to, as a container has lost the namespace that it lived in. */
  stranded?: boolean;
  /** The job that queued this one. A command prints both. */
  causedBy?: number;
  /** Jobs that must end first, by what they are about. It never waits for the same thing twice. */
  waitsFor?: Record<string, number[]>;
}

export interface NewJob {
  kind: JobKind;
  /** A repo's URL for `sync`, nothing for `proxy` and `update`, else an app's name. */
  subject: string;
  profile: string;
  trigger: Trigger;
  options?: JobOptions;
}

export interface Job extends Required<NewJob> {
  id: number;
  state: 'queued' | 'running' | 'done' | 'failed';
  attempts: number;
  not_before: number;
  outcome: string;
}

export interface JobLine {
  id: number;
  at: number;
  level: 'debug' | 'info' | 'warn' | 'error';
  text: string;
}

/** How far a job's long piece of work is. */
export interface Meter {
  what: string;
  doneBytes: number;
  totalBytes: number;
  startedAt: number;
}

/** A backup or a drill. It may take hours, changes no app, and gives way to all that does. */
export function isBackground({ kind }: Pick<Job, 'kind'>): boolean {
  return kind === 'backup' || kind === 'drill';
}

function toJob(row: unknown): Job {
  const job = row as Omit<Job, 'options'> & { options: string };
  return { ...job, options: JSON.parse(job.options) };
}

/** The start or the end of a phase. It is stored among the job's lines, so that it goes when they do. */
export interface PhaseMark {
  name: string;
  at: number;
  begins: boolean;
}

export class Jobs {
  private readonly db: Db;

  constructor(db: Db) {
    this.db = db;
  }

  /** Adds a job, unless the same one is last in line for its subject: that is how a burst collapses. */
  add({ kind, subject, profile, trigger, options = {} }: NewJob): number {
    const add = this.db.transaction(() => {
      const last = this.queued().findLast((job) => job.subject === subject && job.profile === profile);
      if (last?.kind === kind && last.trigger === trigger && JSON.stringify(last.options) === JSON.stringify(options)) {
        this.db.prepare('UPDATE jobs SET not_before = 0 WHERE id = ?').run(last.id);
        return last.id;
      }
      const insert =
        'INSERT INTO jobs (kind, subject, profile, trigger, options, created_at) VALUES (?, ?, ?, ?, ?, ?)';
      return Number(
        this.db.prepare(insert).run(kind, subject, profile, trigger, JSON.stringify(options), Date.now())
          .lastInsertRowid,
      );
    });
    return add.immediate();
  }

  get(id: number): Job | undefined {
    const row = this.db.prepare('SELECT * FROM jobs WHERE id = ?').get(id);
    return row ? toJob(row) : undefined;
  }

  queued(): Job[] {
    return this.db.prepare("SELECT * FROM jobs WHERE state = 'queued' ORDER BY id").all().map(toJob);
  }

  queuedOn(profile: string, kind: JobKind): Job[] {
    return this.queued().filter((job) => job.profile === profile && job.kind === kind);
  }

  unfinished(): Job[] {
    return this.db.prepare("SELECT * FROM jobs WHERE state IN ('queued', 'running') ORDER BY id").all().map(toJob);
  }

  /** Those unfinished jobs that may change what runs. A chore only works inside its app, perhaps for hours. */
  changing(): Job[] {
    return this.unfinished().filter(({ kind }) => kind !== 'chore' && !isBackground({ kind }));
  }

  /** The apps that are being backed up or drilled. */
  runningInBackground(profile: string): string[] {
    return this.unfinished()
      .filter((job) => job.state === 'running' && job.profile === profile && isBackground(job))
      .map(({ subject }) => subject);
  }

  setState(id: number, state: Job['state'], outcome = ''): void {
    this.db.prepare('UPDATE jobs SET state = ?, outcome = ? WHERE id = ?').run(state, outcome, id);
  }

  /** Queues a job again for later. It stands in for its twins, so that a long outage leaves one job and not thousands. */
  postpone(job: Job, until: number, outcome: string): void {
    this.db
      .prepare(
        "DELETE FROM jobs WHERE state = 'queued' AND attempts > 0 AND kind = ? AND subject = ? AND profile = ? AND options = ? AND trigger = ?",
      )
      .run(job.kind, job.subject, job.profile, JSON.stringify(job.options), job.trigger);
    this.db.prepare('DELETE FROM job_lines WHERE job = ? AND job NOT IN (SELECT job FROM releases)').run(job.id);
    this.db
      .prepare(
        "UPDATE jobs SET state = 'queued', attempts = attempts + 1, not_before = ?, outcome = ?, options = ? WHERE id = ?",
      )
      .run(until, outcome, JSON.stringify(job.options), job.id);
  }

  /** Queues a job again, in its old place and with new options. */
  requeue({ id }: Job, options: JobOptions): void {
    this.db.prepare("UPDATE jobs SET state = 'queued', options = ? WHERE id = ?").run(JSON.stringify(options), id);
  }

  /** The jobs that this one queued. */
  causedBy(id: number): number[] {
    return this.db
      .prepare("SELECT id FROM jobs WHERE id > ? AND options ->> 'causedBy' = ?")
      .pluck()
      .all(id, id) as number[];
  }

  /** Lets postponed work for a server that has come back run now. */
  hurry(profile: string): void {
    this.db.prepare("UPDATE jobs SET not_before = 0 WHERE state = 'queued' AND profile = ?").run(profile);
  }

  /** For a new worker: whatever was running was cut off. */
  requeueInterrupted(): void {
    this.db.exec("UPDATE jobs SET state = 'queued', not_before = 0 WHERE state IN ('running', 'queued')");
    this.db.exec("DELETE FROM facts WHERE key LIKE 'meter:%'");
  }

  addLine(job: number, level: JobLine['level'] | 'begin' | 'end', text: string): void {
    this.db
      .prepare('INSERT INTO job_lines (job, at, level, text) VALUES (?, ?, ?, ?)')
      .run(job, Date.now(), level, text);
  }

  setMeter(job: number, meter: Meter | undefined): void {
    if (meter) this.db.prepare('REPLACE INTO facts VALUES (?, ?)').run(`meter:${job}`, JSON.stringify(meter));
    else this.db.prepare('DELETE FROM facts WHERE key = ?').run(`meter:${job}`);
  }

  meter(job: number): Meter | undefined {
    const value = this.db.prepare('SELECT value FROM facts WHERE key = ?').pluck().get(`meter:${job}`);
    return typeof value === 'string' ? JSON.parse(value) : undefined;
  }

  lines(job: number, after = 0): JobLine[] {
    return this.db
      .prepare(
        "SELECT id, at, level, text FROM job_lines WHERE job = ? AND id > ? AND level NOT IN ('begin', 'end') ORDER BY id",
      )
      .all(job, after) as JobLine[];
  }

  phaseMarks(job: number): PhaseMark[] {
    const rows = this.db
      .prepare("SELECT at, level, text FROM job_lines WHERE job = ? AND level IN ('begin', 'end') ORDER BY id")
      .all(job) as { at: number; level: string; text: string }[];
    return rows.map(({ at, level, text }) => ({ name: text, at, begins: level === 'begin' }));
  }

  /** Drops finished jobs, with their logs, that neither history nor a recent delivery refers to. */
  prune(): void {
    this.db
      .prepare(
        `DELETE FROM jobs WHERE state IN ('done', 'failed') AND created_at < ?
         AND id NOT IN (SELECT job FROM releases UNION SELECT job FROM deliveries WHERE job IS NOT NULL)`,
      )
      .run(Date.now() - 3_600_000);
  }
}
