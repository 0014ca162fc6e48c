import type { Db } from './database.js';

const KEPT_FOR_EACH_CHANNEL = 200;

export interface Letter {
  id: number;
  channel: string;
  /** JSON. */
  message: string;
  attempts: number;
  not_before: number;
  created_at: number;
}

/** Messages that a channel has yet to accept. */
export class Outbox {
  private readonly db: Db;

  constructor(db: Db) {
    this.db = db;
  }

  add(channel: string, message: object): void {
    this.db
      .prepare('INSERT INTO outbox (channel, message, created_at) VALUES (?, ?, ?)')
      .run(channel, JSON.stringify(message), Date.now());
    this.db
      .prepare(
        'DELETE FROM outbox WHERE id IN (SELECT id FROM outbox WHERE channel = ? ORDER BY id DESC LIMIT -1 OFFSET ?)',
      )
      .run(channel, KEPT_FOR_EACH_CHANNEL);
  }

  oldest(channel: string): Letter | undefined {
    return this.db.prepare('SELECT * FROM outbox WHERE channel = ? ORDER BY id LIMIT 1').get(channel) as
      | Letter
      | undefined;
  }

  postpone(id: number, until: number, error: string): void {
    this.db
      .prepare('UPDATE outbox SET attempts = attempts + 1, not_before = ?, error = ? WHERE id = ?')
      .run(until, error, id);
  }

  remove(id: number): void {
    this.db.prepare('DELETE FROM outbox WHERE id = ?').run(id);
  }

  /** Makes everything due now, and drops what was meant for other channels than these. */
  restart(channels: string[]): void {
    this.db
      .prepare('DELETE FROM outbox WHERE channel NOT IN (SELECT value FROM json_each(?))')
      .run(JSON.stringify(channels));
    this.db.exec('UPDATE outbox SET not_before = 0');
  }

  backlog(): { channel: string; waiting: number; error: string }[] {
    return this.db
      .prepare('SELECT channel, count(*) AS waiting, max(error) AS error FROM outbox GROUP BY channel')
      .all() as { channel: string; waiting: number; error: string }[];
  }
}
