import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf } from '../errors/failure.js';
import { openSqlite } from './sqlite.js';

/** A lock between processes that the kernel frees when its holder dies. Node has no flock; SQLite does. */
export function tryLock(path: string): (() => void) | undefined {
  const database = openSqlite(path, 0);
  try {
    database.exec('PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE');
    return () => database.close();
  } catch (error) {
    database.close();
    if (codeOf(error) === 'SQLITE_BUSY') return undefined;
    throw error;
  }
}

export async function waitForLock(path: string, signal?: AbortSignal): Promise<() => void> {
  for (;;) {
    const release = tryLock(path);
    if (release) return release;
    await sleep(50, undefined, { signal });
  }
}
