import { execFileSync } from 'node:child_process';
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { checkOut } from '../../src/git/checkout.js';
import { Mirror } from '../../src/git/mirror.js';
import { Tree } from '../../src/git/tree.js';
import { gitServer } from '../support/git-server.js';
import { attempt } from '../support/processes.js';
import { Repo } from '../support/repo.js';

const TOKEN = 'token-0123456789';
const folder = mkdtempSync(join(tmpdir(), 'davit-test-'));
const dataDir = join(folder, 'data');
const mirrorOf = (url: string, token?: string, timeoutMs = 30_000) =>
  new Mirror({ url, token }, { dataDir, timeoutMs });
let forge: Awaited<ReturnType<typeof gitServer>>;

beforeAll(async () => {
  forge = await gitServer(join(folder, 'forge'), TOKEN);
});
afterAll(() => {
  forge.close();
  rmSync(folder, { recursive: true });
});

test('a token fetches a private repo and its submodule, and lands in no file or process list', async () => {
  const [library, app] = [new Repo(folder, 'library'), new Repo(folder, 'app')];
  await library.commit({ 'lib.txt': 'from the library' });
  await app.commit({ 'a.txt': 'a' });
  await app.git('remote', 'add', 'origin', app.url);
  await app.git('submodule', 'add', '../library.git', 'vendor');
  const commit = await app.commit({});
  let processes = '';
  forge.onRequest = () => {
    processes += execFileSync('ps', ['-eo', 'args']);
  };
  const mirror = mirrorOf(`${forge.url}/me/app.git`, TOKEN);
  expect(await mirror.fetch(true)).toEqual({ heads: { main: commit }, default: 'main' });
  expect(String(await (await Tree.load(mirror, commit, true)).read('vendor/lib.txt'))).toBe('from the library');
  forge.onRequest = () => {};

  const encoded = Buffer.from(`x-access-token:${TOKEN}`).toString('base64');
  expect(processes).toContain('remote-http');
  for (const secret of [TOKEN, encoded]) {
    expect(processes).not.toContain(secret);
    expect(await attempt(['grep', '-rlF', secret, dataDir])).toMatchObject({ code: 1, stdout: '' });
  }
});

test('a token follows a repo that moved on its forge, and goes to no other host', async () => {
  const commit = await new Repo(folder, 'renamed').commit({ 'a.txt': 'a' });
  const other = await gitServer(join(folder, 'forge'));
  onTestFinished(other.close);
  forge.moved = { '/me/old.git': '/me/renamed.git', '/me/away.git': `${other.url}/me/renamed.git` };
  for (const name of ['old', 'away'])
    expect((await mirrorOf(`${forge.url}/me/${name}.git`, TOKEN).fetch(true)).heads).toEqual({ main: commit });
  expect(other.logins).toEqual([]);
});

test('a missing token is a clear error and no prompt', async () => {
  await expect(mirrorOf(`${forge.url}/me/app.git`).fetch(true)).rejects.toThrow(
    'it wants a login. Give the source a token',
  );
});

test('a forge that hangs is given up on', async () => {
  forge.mode = 'hanging';
  await expect(mirrorOf(`${forge.url}/me/app.git`, TOKEN, 500).fetch(true)).rejects.toThrow('did not answer in time');
  forge.mode = 'up';
});

test('a force push is followed, and the commit that it dropped can still be read', async () => {
  const repo = new Repo(folder, 'forced');
  const mirror = mirrorOf(repo.url);
  await repo.commit({ file: 'one' });
  const dropped = await repo.commit({ file: 'two' });
  await mirror.fetch(false);
  await repo.git('reset', '--hard', 'HEAD~');
  const head = await repo.commit({ file: 'three' });
  expect((await mirror.fetch(false)).heads).toEqual({ main: head });
  rmSync(repo.url, { recursive: true });
  expect(String(await (await Tree.load(mirror, dropped, true)).read('file'))).toBe('two');
});

test('a build folder holds exactly the commit, and unchanged files are left alone', async () => {
  const repo = new Repo(folder, 'built');
  const mirror = mirrorOf(repo.url);
  const target = join(folder, 'build');
  const build = async (files) => {
    const commit = await repo.commit(files);
    await mirror.fetch(false);
    await checkOut(await Tree.load(mirror, commit, true), ['.'], target);
  };
  await build({ same: 'same', 'was/folder': 'x', link: { symlink: folder } });
  const { ino } = statSync(join(target, 'same'));
  await build({ was: 'now a file', link: null, 'link/inside': 'y' });
  expect(readdirSync(target, { recursive: true }).sort()).toEqual(['link', 'link/inside', 'same', 'was']);
  expect([statSync(join(target, 'same')).ino, readFileSync(join(target, 'was'), 'utf8')]).toEqual([ino, 'now a file']);
  expect(readdirSync(folder)).not.toContain('inside');
});

test("a restricted repo's submodule cannot read the agent's disk", async () => {
  const [secret, repo] = [new Repo(join(folder, 'private'), 'secret'), new Repo(folder, 'nosy')];
  await secret.commit({ key: 'private' });
  await repo.commit({ a: 'a' });
  await repo.git('submodule', 'add', secret.url, 'loot');
  const commit = await repo.commit({});
  await expect(Tree.load(mirrorOf(repo.url), commit, false)).rejects.toThrow(
    'loot must come from an https:// URL or the same owner',
  );
});
