import { limits } from '../limits.js';
import { type Db, openDatabase } from './database.js';
import { Jobs } from './jobs.js';
import { Releases } from './releases.js';
import { Targets } from './targets.js';

export interface Delivery {
  at: number;
  forge: string;
  repo: string;
  ref: string;
  status: number;
  reason: string;
  job: number | null;
}

export class Store {
  readonly db: Db;
  readonly jobs: Jobs;
  readonly targets: Targets;
  readonly releases: Releases;

  constructor(folder: string, verify: boolean, warn: (message: string) => void) {
    this.db = openDatabase(folder, verify, warn);
    this.jobs = new Jobs(this.db);
    this.targets = new Targets(this.db);
    this.releases = new Releases(this.db);
  }

  /** Runs `write` as one transaction. */
  together<T>(write: () => T): T {
    return this.db.transaction(write).immediate();
  }

  /** Runs `write` as one transaction that survives a power cut. Other writes only survive a crash of the process. */
  durably<T>(write: () => T): T {
    this.db.pragma('synchronous = FULL');
    try {
      return this.together(write);
    } finally {
      this.db.pragma('synchronous = NORMAL');
    }
  }

  addDelivery(delivery: Delivery): void {
    const insert = 'INSERT INTO deliveries VALUES (NULL, @at, @forge, @repo, @ref, @status, @reason, @job)';
    const { lastInsertRowid } = this.db.prepare(insert).run(delivery);
    this.db.prepare('DELETE FROM deliveries WHERE id <= ?').run(Number(lastInsertRowid) - limits.deliveries);
  }

  /** Newest first. */
  deliveries(count: number): Delivery[] {
    return this.db.prepare('SELECT * FROM deliveries ORDER BY id DESC LIMIT ?').all(count) as Delivery[];
  }

  /** Small JSON values that need no table of their own. */
  fact<T>(key: string): T | undefined {
    const value = this.db.prepare('SELECT value FROM facts WHERE key = ?').pluck().get(key);
    return value === undefined ? undefined : JSON.parse(value as string);
  }

  setFact(key: string, value: unknown): void {
    if (value === undefined) this.db.prepare('DELETE FROM facts WHERE key = ?').run(key);
    else this.db.prepare('REPLACE INTO facts VALUES (?, ?)').run(key, JSON.stringify(value));
  }
}
