import { homedir } from 'node:os';
import { resolve } from 'node:path';

/** Whether `path` is `folder` or lies under it; `.` holds every relative path that does not climb out. */
export function isWithin(path: string, folder: string): boolean {
  if (folder === '.') return !/^(\/|\.\.(\/|$))/.test(path);
  return path.startsWith(folder) && (path.length === folder.length || path[folder.length] === '/');
}

export function resolvePath(folder: string, path: string): string {
  return resolve(folder, path.replace(/^~(?=\/|$)/, homedir()));
}

/** Whether a name stays itself as a part of a URL's path: no part of it is empty, `.` or `..`. */
export function isPathSafe(name: string): boolean {
  return name.split('/').every((part) => !/^\s*\.{0,2}\s*$/.test(part)) && !/\p{Cc}|\p{Cs}/u.test(name);
}
