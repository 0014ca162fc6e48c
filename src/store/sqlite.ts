import { createRequire } from 'node:module';
import type Database from 'better-sqlite3';
import { DavitError, messageOf } from '../errors/failure.js';

const require = createRequire(import.meta.url);

// Version 13 needs Node 22 and a 64-bit machine. Version 12, compiled for Node 24.19 or later, aborts in a garbage collection.
const PACKAGES = [...(Number.parseInt(process.versions.node, 10) >= 22 ? ['better-sqlite3-13'] : []), 'better-sqlite3'];

let driver: typeof Database | undefined;

function loadDriver(): typeof Database {
  let cause: unknown;
  for (const name of PACKAGES) {
    try {
      const Driver: typeof Database = require(name);
      // The native part is loaded only by the first connection.
      new Driver(':memory:').close();
      return Driver;
    } catch (error) {
      cause = error;
    }
  }
  throw new DavitError(
    `SQLite does not load on Node ${process.versions.node}: ${messageOf(cause).split('\n')[0]}\n` +
      'Install davit again with this Node. On Node 20 or a 32-bit machine, that may need python3, make and g++.',
  );
}

/** Opens a SQLite file. `timeout` is how long a statement waits for another process's lock. */
export function openSqlite(path: string, timeout = 10_000): Database.Database {
  driver ??= loadDriver();
  return new driver(path, { timeout });
}
