import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

/** A file that ships with davit, wherever it is installed. */
export function packagePath(path: string): string {
  return fileURLToPath(new URL(`../../${path}`, import.meta.url));
}

export function version(): string {
  return JSON.parse(readFileSync(packagePath('package.json'), 'utf8')).version;
}
