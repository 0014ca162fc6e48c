import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { type Config, loadConfig } from '../../config/load.js';
import { unique } from '../../lists.js';
import { toLabel } from '../../names/label.js';
import { repoName } from '../../sources/sources.js';
import { openSqlite } from '../../store/sqlite.js';

/** Not through `Store`, which would create or migrate the database at the press of a key. */
function storedApps({ data_dir }: Config): string[] {
  const path = join(data_dir, 'davit.db');
  if (!existsSync(path)) return [];
  const db = openSqlite(path, 500);
  try {
    return db.prepare('SELECT app FROM targets').pluck().all() as string[];
  } finally {
    db.close();
  }
}

/** From this machine alone, so it never waits for a server. A config that cannot be read has no names. */
export function knownNames(file: string): { app: string[]; profile: string[] } {
  try {
    // The shell has not expanded the words yet.
    const config = loadConfig(file.replace(/^~(?=\/)/, homedir));
    const listed = config.sources
      .filter((source) => source.repo && !source.apps)
      .map((source) => source.name ?? toLabel(repoName(source.url)));
    return { app: unique([...storedApps(config), ...listed]).sort(), profile: [...config.profiles.keys()] };
  } catch {
    return { app: [], profile: [] };
  }
}
