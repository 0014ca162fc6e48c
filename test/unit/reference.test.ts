import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { referenceFiles } from '../../scripts/reference.js';
import { packagePath } from '../../src/package/files.js';

const published = (path: string) => readFileSync(packagePath(path), 'utf8');

test.each(Object.entries(referenceFiles()))('%s is in step with the schemas', (path, text) => {
  expect(published(path) === text, `${path} is stale. Run: npm run reference`).toBe(true);
});

test.each([
  [
    'davit',
    { sources: [{ repo: './blog', profile: ['home'] }], concurrency: '${JOBS}' },
    { sources: [{ rep: './blog' }] },
  ],
  ['profile', { extends: 'base', proxy: { http_port: 8080 }, domain: '${DOMAIN}' }, { proxy: { http_port: 'web' } }],
  ['x-davit', { sites: [{ static: 'public', access: 'private', max_body: '1GB' }] }, { sites: [{ protocol: 'ftp' }] }],
])('an editor with %s.schema.json takes a good file and marks a bad one', (name, good, bad) => {
  const schema = z.fromJSONSchema(JSON.parse(published(`schemas/${name}.schema.json`)));
  expect(schema.safeParse(good).error).toBeUndefined();
  expect(schema.safeParse(bad).success).toBe(false);
});
