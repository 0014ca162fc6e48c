import { existsSync, readdirSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, join, relative, resolve } from 'node:path';
import { readBounded } from '../formats/text.js';
import type { AppFiles } from './request.js';

/** An app's files in a plain folder, as `davit validate` finds them. */
export function folderFiles(folder: string): AppFiles {
  const top = realpathSync(folder);
  const full = (path: string): string => resolve(top, path);
  const isFolder = (path: string): boolean => existsSync(full(path)) && statSync(full(path)).isDirectory();
  const real = (path: string): string =>
    existsSync(path) ? realpathSync(path) : join(real(dirname(path)), basename(path));
  return {
    // An absolute path means a file on the server.
    read: async (paths) =>
      paths.map((path) => (path.startsWith('/') || isFolder(path) ? undefined : readBounded(full(path)))),
    namesIn: (path) => (isFolder(path) ? readdirSync(full(path)).sort() : []),
    exists: (path) => existsSync(full(path)),
    realPath: (path) => (path.startsWith('/') ? path : relative(top, real(full(path))) || '.'),
  };
}
