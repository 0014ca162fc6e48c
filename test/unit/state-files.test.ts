import { mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { Records } from '../../src/host/records.js';
import { readStateFiles } from '../../src/host/state-files.js';
import { Server } from '../../src/server/server.js';
import { folderWith } from '../support/folders.js';

const record = (app: string) => `${JSON.stringify({ format: 1, app, message: 'a: b/c' })}\n`;

function stateWith(files: Record<string, string>) {
  const root = folderWith(files);
  return { root, server: new Server({ name: 'home', docker: 'local', root } as never) };
}

test('a server with no state has no apps, and one with state has each', async () => {
  expect(await new Records(stateWith({}).server).read()).toEqual({ records: [], journals: [] });
  const { server } = stateWith({
    'state/owner': 'someone',
    'state/blog/app.json': record('blog').trim(),
    'state/wiki/app.json': record('wiki'),
    'state/new/journal.json': '{"app":"new","swap":{}}\n',
  });
  const { records, journals } = await new Records(server).read();
  expect([records, journals].map((each) => each.map(({ app }) => app))).toEqual([['blog', 'wiki'], ['new']]);
});

describe.each(['app.json', 'journal.json', 'checkpoints.json'])('%s', (name) => {
  test.each([
    ['is empty', (path: string) => writeFileSync(path, '')],
    ['is all zeros', (path: string) => writeFileSync(path, Buffer.alloc(300))],
    ['is cut short', (path: string) => writeFileSync(path, '{"format":1,"ap')],
    ['holds something else', (path: string) => writeFileSync(path, '{}\n')],
    ['is a link to nowhere', (path: string) => symlinkSync('/nowhere', path)],
    ['cannot be read', (path: string) => mkdirSync(path)],
  ])('that %s is named, and never counts as none', async (_how, damage) => {
    const { root, server } = stateWith({
      [`state/blog/${name}`]: record('blog'),
      [`state/wiki/${name}`]: record('wiki'),
    });
    const path = join(root, 'state/blog', name);
    rmSync(path);
    damage(path);
    await expect(readStateFiles(server, { [name]: 'format' })).rejects.toThrow(
      `${path} on home is damaged or cannot be read`,
    );
  });
});
