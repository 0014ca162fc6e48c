import type { Db } from './database.js';
import type { TargetId } from './targets.js';

const KEPT_MS = 35 * 864e5;

/** A stretch of time in which an app was up, or down. Nothing is known about the time between spans. */
export interface Span {
  since: number;
  until: number;
  up: 0 | 1;
}

export class Uptime {
  private readonly db: Db;

  constructor(db: Db) {
    this.db = db;
  }

  /** Each sample covers the time since the one before, if that is within `gapMs`. One with no verdict repeats it. */
  record(samples: (TargetId & { up?: boolean })[], now: number, gapMs: number): void {
    const latest = this.db.prepare('SELECT * FROM uptime WHERE app = ? AND profile = ? ORDER BY since DESC LIMIT 1');
    const put = this.db.prepare('REPLACE INTO uptime VALUES (?, ?, ?, ?, ?)');
    const write = this.db.transaction(() => {
      for (const { app, profile, up } of samples) {
        const last = latest.get(app, profile) as Span | undefined;
        if (last && last.until >= now) continue;
        const adjoining = last && now - last.until <= gapMs ? last : undefined;
        const state = up === undefined ? adjoining?.up : Number(up);
        if (state === undefined) continue;
        const since = adjoining?.up === state ? adjoining.since : (adjoining?.until ?? now - 1);
        put.run(app, profile, since, now, state);
      }
    });
    write.immediate();
  }

  spans({ app, profile }: TargetId, since: number): Span[] {
    return this.db
      .prepare('SELECT since, until, up FROM uptime WHERE app = ? AND profile = ? AND until > ? ORDER BY since')
      .all(app, profile, since) as Span[];
  }

  /** When watching began. */
  earliest(): number | undefined {
    return (this.db.prepare('SELECT min(since) FROM uptime').pluck().get() as number | null) ?? undefined;
  }

  prune(now: number): void {
    this.db.prepare('DELETE FROM uptime WHERE until < ?').run(now - KEPT_MS);
  }
}

/** The share of the watched time between two moments in which the app was up; null if none was watched. */
export function availability(spans: Span[], from: number, to: number): number | null {
  let [watched, up] = [0, 0];
  for (const span of spans) {
    const overlap = Math.max(0, Math.min(span.until, to) - Math.max(span.since, from));
    watched += overlap;
    up += overlap * span.up;
  }
  return watched > 0 ? Math.floor((up / watched) * 1e4) / 1e4 : null;
}
