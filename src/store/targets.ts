import type { Statement } from 'better-sqlite3';
import type { Db } from './database.js';

export interface TargetId {
  app: string;
  profile: string;
}

/** Networks, volumes and containers are written as `network web`. */
export interface Ties {
  commit: string;
  needs: string[];
  offers: string[];
  /** Apps that `x-davit.after` names. */
  after: string[];
}

/** One app on one profile: where it comes from, and what the agent last learned about it. */
export interface Target extends TargetId {
  repo: string;
  /** Which of the sources that name this repo. */
  source: number;
  /** Or the tag, for a source that follows tags. */
  branch: string;
  /** In the repo; `.` for its top. */
  folder: string;
  head: string;
  /** Profiles that must take a commit before this one does. */
  after: string[];
  /** The app that this is a branch preview of. */
  previewOf?: string;
  /** Why git no longer describes it. */
  gone?: string;
  /** A copy of the server's word, for when the server is away. */
  live?: { commit: string; urls: string[] };
  /** What it takes from other apps and gives them, as of the commit that was last read. */
  ties?: Ties;
  /** The last try, so that the same inputs are not tried twice. `attempt` names the release, if it went live. */
  tried?: { commit: string; paths: string[]; digest: string; attempt?: string; error?: string };
}

export class Targets {
  private readonly db: Db;
  // A push to a monorepo reads and writes each of its apps, so these are prepared once.
  private readonly select: Statement;
  private readonly replace: Statement;

  constructor(db: Db) {
    this.db = db;
    this.select = db.prepare('SELECT data FROM targets WHERE app = ? AND profile = ?').pluck();
    this.replace = db.prepare('REPLACE INTO targets VALUES (?, ?, ?)');
  }

  all(): Target[] {
    const rows = this.db.prepare('SELECT data FROM targets ORDER BY app, profile').pluck().all() as string[];
    return rows.map((data) => JSON.parse(data));
  }

  get({ app, profile }: TargetId): Target | undefined {
    const data = this.select.get(app, profile);
    return data ? JSON.parse(data as string) : undefined;
  }

  /** The branches that a repo's apps, previews aside, were last found on. */
  branchesOf(repo: string): string[] {
    const query =
      "SELECT DISTINCT data ->> 'branch' FROM targets WHERE data ->> 'repo' = ? AND data ->> 'previewOf' IS NULL";
    return this.db.prepare(query).pluck().all(repo) as string[];
  }

  put(target: Target): void {
    this.replace.run(target.app, target.profile, JSON.stringify(target));
  }

  update(id: TargetId, changes: Partial<Target>): void {
    const update = (): void => {
      const target = this.get(id);
      if (target) this.put({ ...target, ...changes });
    };
    if (this.db.inTransaction) update();
    else this.db.transaction(update).immediate();
  }

  delete({ app, profile }: TargetId): void {
    this.db.prepare('DELETE FROM targets WHERE app = ? AND profile = ?').run(app, profile);
  }
}

export const keyOf = ({ app, profile }: TargetId): string => `${app} ${profile}`;
