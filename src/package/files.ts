import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

/** A file that ships with davit, wherever it is installed. */
export function packagePath(path: string): string {
  return fileURLToPath(new URL(`../../${path}`, import.meta.url));
}

export function version(): string {
  return JSON.parse(readFileSync(packagePath('package.json'), 'utf8')).version;
}

const shellPrograms = new Map<string, string>();

/** The text of `shell/<name>.sh`, to run on a server or in a container. */
export function shellProgram(name: string): string {
  const text = shellPrograms.get(name) ?? readFileSync(packagePath(`shell/${name}.sh`), 'utf8');
  shellPrograms.set(name, text);
  return text;
}
