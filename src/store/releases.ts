import type { Db } from './database.js';
import type { Trigger } from './jobs.js';
import type { TargetId } from './targets.js';

export interface Release extends TargetId {
  number: number;
  job: number;
  kind: 'deploy' | 'rollback' | 'heal' | 'adopt' | 'restart';
  trigger: Trigger;
  commit: string;
  message: string;
  state: 'running' | 'succeeded' | 'failed' | 'interrupted';
  error: string;
  /** Milliseconds spent in each phase. */
  phases: Record<string, number>;
  started_at: number;
  finished_at: number | null;
}

export class Releases {
  private readonly db: Db;

  constructor(db: Db) {
    this.db = db;
  }

  save(release: Release): void {
    this.db
      .prepare(
        `REPLACE INTO releases VALUES
         (@app, @profile, @number, @job, @kind, @trigger, @commit, @message, @state, @error, @phases, @started_at, @finished_at)`,
      )
      .run({ ...release, phases: JSON.stringify(release.phases) });
  }

  /** Newest first. */
  of({ app, profile }: TargetId): Release[] {
    const rows = this.db
      .prepare('SELECT * FROM releases WHERE app = ? AND profile = ? ORDER BY number DESC')
      .all(app, profile);
    return (rows as (Omit<Release, 'phases'> & { phases: string })[]).map((row) => ({
      ...row,
      phases: JSON.parse(row.phases),
    }));
  }

  /** Apps with a release under way. */
  running(profile: string): string[] {
    return this.db
      .prepare("SELECT app FROM releases WHERE state = 'running' AND profile = ?")
      .pluck()
      .all(profile) as string[];
  }

  delete({ app, profile, number }: Release): void {
    this.db.prepare('DELETE FROM releases WHERE app = ? AND profile = ? AND number = ?').run(app, profile, number);
  }

  markInterrupted(): void {
    this.db.exec("UPDATE releases SET state = 'interrupted' WHERE state = 'running'");
  }

  prune({ app, profile }: TargetId, keep: number): void {
    const oldest = this.of({ app, profile })[keep - 1]?.number ?? 0;
    this.db.prepare('DELETE FROM releases WHERE app = ? AND profile = ? AND number < ?').run(app, profile, oldest);
  }
}
