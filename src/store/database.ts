import { existsSync, mkdirSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import type Database from 'better-sqlite3';
import { codeOf, DavitError } from '../errors/failure.js';
import { migrations } from './migrations.js';
import { openSqlite } from './sqlite.js';

export type Db = Database.Database;

function migrate(db: Db): void {
  const version = (): number => db.pragma('user_version', { simple: true }) as number;
  if (version() > migrations.length) {
    throw new DavitError(`${db.name} was written by a newer davit. Upgrade davit, or restore a backup of the file.`);
  }
  if (version() === migrations.length) return;
  db.transaction(() => {
    for (const step of migrations.slice(version())) db.exec(step);
    db.pragma(`user_version = ${migrations.length}`);
  }).immediate();
}

function open(path: string, verify: boolean): Db {
  const db = openSqlite(path);
  try {
    db.exec('PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA cache_size = -512');
    if (verify && db.pragma('quick_check(1)', { simple: true }) !== 'ok') {
      throw Object.assign(new Error('the integrity check failed'), { code: 'SQLITE_CORRUPT' });
    }
    migrate(db);
    return db;
  } catch (error) {
    db.close();
    throw error;
  }
}

/** Opens the database. A damaged one is kept under another name, since everything live can be read from the servers. */
export function openDatabase(folder: string, verify: boolean, warn: (message: string) => void): Db {
  const path = join(folder, 'davit.db');
  const rebuilding = 'Apps keep running; their state is rebuilt from git and the servers, without the history.';
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  if (!existsSync(path) && existsSync(join(folder, 'mirrors'))) warn(`The database ${path} is missing. ${rebuilding}`);
  try {
    return open(path, verify);
  } catch (error) {
    if (!/^SQLITE_(CORRUPT|NOTADB)/.test(codeOf(error) ?? '')) throw error;
    const kept = `${path}.damaged-${Date.now()}`;
    for (const suffix of ['', '-wal', '-shm']) if (existsSync(path + suffix)) renameSync(path + suffix, kept + suffix);
    warn(`The database is damaged, and was kept as ${kept}. ${rebuilding}`);
    return open(path, false);
  }
}
