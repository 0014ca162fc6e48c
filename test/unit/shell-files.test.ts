import { spawnSync } from 'node:child_process';
import { lstatSync, readdirSync, readFileSync, readlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { shellProgram } from '../../src/package/files.js';
import { blobId, diffManifests, type Manifest, stageFiles, swapFiles, unswapCalls } from '../../src/server/files.js';
import { run } from '../../src/server/run.js';
import { Server } from '../../src/server/server.js';
import { folderWith } from '../support/folders.js';
import { fuzzing } from '../support/fuzz.js';

// shell/files.sh runs in a server's own shell, and in busybox where it runs as root. The lab always has busybox.
const SHELLS = [['sh'], ...(spawnSync('busybox', ['true']).status === 0 ? [['busybox', 'sh']] : [])];

/** By path: a file's text, or "-> target" for a link. */
type Tree = Record<string, string>;
const contentOf = (text: string) => Buffer.from(text.replace(/^-> /, ''));

const trees = fc
  .dictionary(
    fc.constantFrom('a', 'a/b', 'a/c', 'a/c/d', '-n', 'x y/$z', 'x y/*'),
    fc.constantFrom('', 'one', 'two', '-> a', '-> /tmp'),
  )
  .filter((tree) =>
    Object.keys(tree).every((path) => !Object.keys(tree).some((other) => other.startsWith(`${path}/`))),
  );

describe.each(SHELLS)('in %s', (...shell) => {
  function app() {
    const root = folderWith({ 'app/untracked': 'mine' });
    const folder = join(root, 'app');
    const server = new Server({ name: 'home', docker: 'local', root } as never);
    server.link.exec = ([, ...args], options) => run([...shell, ...args], options);
    const manifestOf = (tree: Tree): Manifest =>
      Object.fromEntries(
        Object.entries(tree).map(([path, text]) => [
          join(folder, path),
          { oid: blobId(contentOf(text)), mode: text.startsWith('-> ') ? 'link' : '644' },
        ]),
      );
    const swap = async (from: Tree, to: Tree) => {
      const changes = diffManifests(manifestOf(from), manifestOf(to), [], [folder]);
      const files = { work: join(root, 'work'), aside: join(root, 'aside'), changes };
      await stageFiles(
        server,
        files,
        async (oid) =>
          Object.values(to)
            .map(contentOf)
            .find((each) => blobId(each) === oid) as Buffer,
      );
      return {
        notes: await swapFiles(server, files),
        undo: () => server.call(shellProgram('files'), unswapCalls(files)),
      };
    };
    const read = (below = ''): Tree =>
      Object.assign(
        {},
        ...readdirSync(join(folder, below)).map((name) => {
          const [path, full] = [join(below, name), join(folder, below, name)];
          if (lstatSync(full).isDirectory()) return read(path);
          return { [path]: lstatSync(full).isSymbolicLink() ? `-> ${readlinkSync(full)}` : readFileSync(full, 'utf8') };
        }),
      );
    return { root, folder, swap, read };
  }

  test('any tree becomes any other, and comes back however often that is undone', async () => {
    const property = fc.asyncProperty(trees, trees, async (before, after) => {
      const { swap, read } = app();
      await swap({}, before);
      const { notes, undo } = await swap(before, after);
      expect([notes, read()]).toEqual([[], { ...after, untracked: 'mine' }]);
      for (let times = 0; times < 2; times++)
        expect([await undo(), read()]).toEqual([[], { ...before, untracked: 'mine' }]);
    });
    await fc.assert(property, fuzzing(40));
  });

  test('what was changed on the server is saved aside or left, and never lost', async () => {
    const { root, folder, swap, read } = app();
    const before = { edited: 'one', leaving: 'one' };
    await swap({}, before);
    for (const name of Object.keys(before)) writeFileSync(join(folder, name), 'by hand');
    expect((await swap(before, { edited: 'two' })).notes).toHaveLength(2);
    expect(read()).toEqual({ edited: 'two', leaving: 'by hand', untracked: 'mine' });
    expect(readFileSync(join(root, 'aside/edited'), 'utf8')).toBe('by hand');
  });
});
