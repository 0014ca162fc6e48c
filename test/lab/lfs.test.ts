import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Outage } from '../../src/errors/failure.js';
import { Mirror } from '../../src/git/mirror.js';
import type { Remote } from '../../src/git/remote.js';
import { Tree } from '../../src/git/tree.js';
import { DOCKERFILE, server } from '../support/apps.js';
import { folderWith } from '../support/folders.js';
import { Homelab } from '../support/homelab.js';
import { LabHost } from '../support/lab-host.js';
import { lfsForge } from '../support/lfs-forge.js';
import { attempt, must } from '../support/processes.js';
import { type Files, Repo, writeFiles } from '../support/repo.js';

const TOKEN = 'token-0123456789';
const POINTER = /^version https:\/\/git-lfs/;
const ATTRIBUTES = '*.bin filter=lfs diff=lfs merge=lfs -text\n';

/** Commits through the real git-lfs, and uploads the content. */
async function commit(repo: Repo, files: Files) {
  if (!existsSync(repo.clone)) await repo.commit({});
  await repo.git('lfs', 'install', '--local', '--skip-repo');
  await repo.git('config', 'lfs.url', `file://${repo.url}`);
  await repo.git('config', 'remote.origin.url', repo.url);
  const hash = await repo.commit(files);
  await repo.git('lfs', 'push', '--all', 'origin');
  return hash;
}

async function setUp(files: Files) {
  const folder = folderWith({});
  const forge = await lfsForge(join(folder, 'forge'), TOKEN);
  onTestFinished(() => {
    forge.close();
    vi.unstubAllEnvs();
  });
  const repo = new Repo(folder, 'app');
  const head = await commit(repo, { '.gitattributes': ATTRIBUTES, ...files });
  const load = (remote: Partial<Remote> = {}, at = head) => {
    const options = { dataDir: join(folder, 'data'), timeoutMs: 30_000 };
    return Tree.load(new Mirror({ url: `${forge.url}/me/app.git`, token: TOKEN, ...remote }, options), at, true);
  };
  return { folder, forge, repo, load };
}

async function text(tree: Tree, path: string, trusted = true) {
  await tree.requireLfs([path], trusted);
  return String(await tree.read(path));
}

test('a token fetches the content, lands in no file or process list, and is not needed twice', async () => {
  const large = randomBytes(9 * 1024 * 1024);
  const { folder, forge, load } = await setUp({ 'a b/ü.bin': large, link: { symlink: 'a b' } });
  writeFiles(folder, { 'home/.gitconfig': '[credential]\nhelper = store\n' });
  vi.stubEnv('HOME', join(folder, 'home'));
  let processes = '';
  forge.onRequest = () => {
    processes += execFileSync('ps', ['-eo', 'args']);
  };
  const tree = await load();
  const before = tree.digestOf(['.']);
  await tree.requireLfs(['link'], true);
  expect((await tree.read('link/ü.bin'))?.equals(large)).toBe(true);
  expect([tree.entries.get('a b/ü.bin')?.size, tree.digestOf(['.'])]).toEqual([large.length, before]);
  expect(processes).toContain('git-lfs fetch');
  expect(processes).not.toContain(TOKEN);
  expect(await attempt(['grep', '-rlF', TOKEN, folder])).toMatchObject({ code: 1, stdout: '' });

  Object.assign(forge, { down: true, asked: [] });
  const again = await load();
  await again.requireLfs(['.'], true);
  expect((await again.read('a b/ü.bin'))?.equals(large)).toBe(true);
  expect(forge.asked).toEqual([]);
});

test('only what a clone replaces is replaced, in submodules too', async () => {
  const { folder, repo, load } = await setUp({ 'a.bin': 'content' });
  const pointer = `${await repo.git('cat-file', 'blob', 'HEAD:a.bin')}\n`;
  await commit(new Repo(folder, 'library'), { '.gitattributes': ATTRIBUTES, 'lib.bin': 'from the library' });
  await repo.git('submodule', 'add', '../library.git', 'vendor');
  const head = await commit(repo, {
    '.gitattributes': `[attr]big filter=lfs\n${ATTRIBUTES}*.dat big\n`,
    '.lfsconfig': '[lfs]\nfetchexclude = skipped\n',
    'off/.gitattributes': '*.bin -filter\n',
    ...{ 'macro.dat': 'by a macro', 'empty.bin': '', 'skipped/c.bin': 'excluded' },
    ...{ 'off/a.bin': pointer, 'about-pointers.txt': pointer },
  });
  const tree = await load({ url: repo.url }, head);
  await tree.requireLfs(['.'], false);
  const expected = {
    ...{ 'a.bin': 'content', 'macro.dat': 'by a macro', 'empty.bin': '', 'vendor/lib.bin': 'from the library' },
    ...{ 'off/a.bin': pointer, 'about-pointers.txt': pointer, 'skipped/c.bin': expect.stringMatching(POINTER) },
  };
  for (const [path, content] of Object.entries(expected)) expect(String(await tree.read(path)), path).toEqual(content);
});

test("the source's SSH key fetches the content", async () => {
  const { forge, repo, load } = await setUp({ 'a.bin': 'over ssh' });
  const host = await LabHost.start('forge', '10.99.32.2');
  onTestFinished(() => host.stop());
  const header = { Authorization: `Basic ${Buffer.from(`ssh:${TOKEN}`).toString('base64')}` };
  const grant = JSON.stringify({ href: `${forge.url}/me/app.git/info/lfs`, header });
  writeFiles(host.folder, {
    'srv/shell': `#!/bin/sh\ncase $SSH_ORIGINAL_COMMAND in\n git-lfs-authenticate*) echo '${grant}' ;;\n git-upload-pack*) exec git upload-pack /srv/app.git ;;\n *) exit 1 ;;\nesac\n`,
    authorized_keys: `command="/srv/shell" ${readFileSync(host.path('login_key.pub'))}`,
  });
  await must(['cp', '-r', repo.url, host.path('srv')]);
  const keys = { ssh_key: host.path('login_key'), known_hosts_file: host.path('known_hosts') };
  const tree = await load({ url: `root@${host.address}:me/app.git`, token: undefined, ...keys });
  expect(await text(tree, 'a.bin')).toBe('over ssh');
});

test('each way to fail says what to do, and spares the files that are not needed', async () => {
  const { folder, forge, repo, load } = await setUp({ 'a.bin': 'a', 'b.txt': 'b' });
  const failure = async (remote = {}) => {
    const tree = await load(remote);
    await tree.requireLfs(['b.txt'], true, ['.']);
    const error = await tree.requireLfs(['.'], true).catch((thrown) => thrown);
    return [error instanceof Outage, error.message];
  };
  await load();
  expect(await failure({ token: 'wrong-token' })).toEqual([true, expect.stringContaining('Give the source a token')]);
  forge.down = true;
  expect(await failure()).toEqual([true, expect.stringMatching(/^a.bin is in Git LFS. Cannot fetch .* forge is up/)]);
  forge.down = false;
  rmSync(join(repo.url, 'lfs'), { recursive: true });
  for (const remote of [{}, { url: repo.url }])
    expect(await failure(remote)).toEqual([false, expect.stringContaining('git lfs push --all')]);

  symlinkSync(await must(['which', 'git']), join(folder, 'git'));
  vi.stubEnv('PATH', folder);
  expect(await failure()).toEqual([false, expect.stringContaining('apt install git-lfs')]);
});

test('only a trusted repo says where its content is, and the token does not go there', async () => {
  const { folder, forge, repo, load } = await setUp({ 'a.bin': 'elsewhere' });
  await must(['mv', repo.url, join(folder, 'store.git')]);
  await must(['git', 'init', '-q', '--bare', '-b', 'main', repo.url]);
  const other = await lfsForge(folder, TOKEN);
  onTestFinished(() => other.close());
  const pointAt = async (url: string) => {
    const head = await repo.commit({ '.lfsconfig': `[lfs]\nurl = ${url}\n[remote "origin"]\nlfsurl = ${url}\n` });
    // git-lfs reads the .lfsconfig of a bare repo's HEAD.
    await repo.git('push', '-qf', repo.url, 'HEAD:refs/heads/master');
    rmSync(join(repo.url, 'lfs'), { recursive: true, force: true });
    return head;
  };
  const overHttp = await pointAt(`${other.url}/store.git/info/lfs`);
  await expect(text(await load({}, overHttp), 'a.bin', false)).rejects.toThrow('only if the source says trusted: true');
  expect([other.asked, forge.asked.length > 0]).toEqual([[], true]);
  await expect(text(await load({}, overHttp), 'a.bin')).rejects.toThrow('wants a login');
  const onDisk = await pointAt(`file://${folder}/store.git`);
  await expect(text(await load({}, onDisk), 'a.bin', false)).rejects.toThrow('does not have the content');
  expect(await text(await load({}, onDisk), 'a.bin')).toBe('elsewhere');
});

test('mounts, builds, static sites and env files get the content, and a lost screenshot stops nothing', async () => {
  const lab = await Homelab.create();
  onTestFinished(() => lab.close());
  const repo = await lab.repo('media', {});
  const web = { build: 'image', env_file: 'vars.bin', volumes: ['./mounted:/mounted:ro'] };
  await commit(repo, {
    '.gitattributes': ATTRIBUTES,
    'compose.yaml': {
      services: { web },
      'x-davit': { sites: [{ service: 'web' }, { host: 'files', static: { root: 'public' } }] },
    },
    'image/Dockerfile': `${DOCKERFILE}COPY built.bin /\n`,
    'image/server.js': server('v1'),
    ...{ 'image/built.bin': 'built', 'mounted/a.bin': 'one', 'public/a.bin': 'served', 'vars.bin': 'GREETING=hello\n' },
  });
  await lab.ok('deploy', repo.name);
  const paths = ['/file?path=/built.bin', '/file?path=/mounted/a.bin', '/env?name=GREETING'];
  const seen = () => Promise.all([...paths.map((path) => lab.text(repo.name, path)), lab.text('files', '/a.bin')]);
  expect(await seen()).toEqual(['built', 'one', 'hello', 'served']);

  await commit(repo, { 'screenshot.bin': 'lost', 'mounted/a.bin': 'two' });
  const oid = (await repo.git('lfs', 'ls-files', '--long', '--include', 'mounted')).split(' ')[0];
  rmSync(join(repo.url, 'lfs'), { recursive: true, force: true });
  const refused = await lab.davit(['deploy', repo.name]);
  expect([refused.code, refused.stdout + refused.stderr]).toEqual([
    1,
    expect.stringContaining('mounted/a.bin is in Git LFS'),
  ]);
  await repo.git('lfs', 'push', '--object-id', 'origin', oid);
  await lab.ok('deploy', repo.name);
  expect(await seen()).toEqual(['built', 'two', 'hello', 'served']);
  expect(readFileSync(join(lab.root, 'apps', repo.name, 'screenshot.bin'), 'utf8')).toMatch(POINTER);

  rmSync(repo.url, { recursive: true });
  await lab.ok('rollback', repo.name);
  expect(await seen()).toEqual(['built', 'one', 'hello', 'served']);
});
