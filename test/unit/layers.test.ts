import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';

const files = readdirSync('src', { recursive: true, encoding: 'utf8' }).filter((path) => path.endsWith('.ts'));
const topOf = (path: string) => path.split('/')[0];
/** The folders as docs/architecture.md lists them, from the top down. */
const layers = [...readFileSync('docs/architecture.md', 'utf8').matchAll(/^\| (`[\w`, ]+`) +\|/gm)].flatMap(
  ([, names]) => names.replaceAll('`', '').split(', '),
);

test('the architecture page lists every folder', () => {
  const folders = new Set(files.filter((path) => path.includes('/')).map(topOf));
  expect(layers.toSorted()).toEqual([...folders].sort());
});

test('a folder imports only from those that are listed below it', () => {
  const depthOf = (path: string) => (path.includes('/') ? layers.indexOf(topOf(path)) : layers.length);
  const upwards = files.flatMap((file) =>
    [...readFileSync(join('src', file), 'utf8').matchAll(/(?:from |import\()'(\.[^']+)'/g)]
      .map(([, path]) => join(dirname(file), path))
      .filter((imported) => depthOf(imported) < depthOf(file))
      .map((imported) => `${file} imports ${imported}`),
  );
  expect(upwards).toEqual([]);
});

test('the runtime is picked in one place', () => {
  const comparing = files.filter((file) =>
    /orchestrator\W* [=!]==|\[\w+\??\.orchestrator/.test(readFileSync(join('src', file), 'utf8')),
  );
  expect(comparing).toEqual(['runtime/pick.ts']);
});
