import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** The files of a folder in examples/. With `suffix`, the apps of a monorepo get it added to their names. */
export function example(name: string, suffix = '') {
  const folder = fileURLToPath(new URL(`../../examples/${name}`, import.meta.url));
  const paths = readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter((path) =>
    statSync(join(folder, path)).isFile(),
  );
  const renamed = (path: string) => (suffix ? path.replace(/^stacks\/\w+/, `$&-${suffix}`) : path);
  return Object.fromEntries(paths.map((path) => [renamed(path), readFileSync(join(folder, path), 'utf8')]));
}
