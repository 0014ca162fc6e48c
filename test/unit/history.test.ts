import { existsSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { readsHistory } from '../../src/compose/reads-history.js';
import { checkOut } from '../../src/git/checkout.js';
import { checkOutHistory } from '../../src/git/history.js';
import { Mirror } from '../../src/git/mirror.js';
import { Tree } from '../../src/git/tree.js';
import { folderWith } from '../support/folders.js';
import { gitServer } from '../support/git-server.js';
import { attempt, must } from '../support/processes.js';
import { Repo } from '../support/repo.js';

const TOKEN = 'token-0123456789';

async function setUp() {
  const folder = folderWith({});
  const forge = await gitServer(join(folder, 'forge'), TOKEN);
  onTestFinished(() => forge.close());
  const url = `${forge.url}/me/app.git`;
  const repo = new Repo(folder, 'app');
  const mirror = new Mirror({ url, token: TOKEN }, { dataDir: join(folder, 'data'), timeoutMs: 30_000 });
  const target = join(folder, 'data/builds/app');
  return {
    ...{ folder, forge, url, repo, mirror, target },
    git: (...args: string[]) => must(['git', ...args], { cwd: target }),
    read: (path: string) => readFileSync(join(target, path), 'utf8'),
    async tag(...args: string[]) {
      await repo.git('tag', ...args);
      await repo.git('push', '-q', '--tags', repo.url);
    },
    async build(commit: string, branch = 'main') {
      await mirror.fetch(false).catch(() => {});
      const tree = await Tree.load(mirror, commit, true);
      await checkOut(tree, ['.'], target, true);
      await checkOutHistory(tree, branch, target);
      return tree;
    },
  };
}

test('a build folder answers as a clone does, and holds no token or path of the agent', async () => {
  const { folder, url, repo, target, git, read, tag, build } = await setUp();
  await repo.commit({ a: 'one', 'bin/run': '#!/bin/sh' });
  await tag('-a', '-m', 'First', 'v1.0');
  const commit = await repo.commit({ a: 'two' });
  await build(commit);

  expect([read('.git/HEAD'), read('.git/refs/heads/main')]).toEqual(['ref: refs/heads/main\n', `${commit}\n`]);
  expect(await git('describe', '--dirty')).toBe(`v1.0-1-g${commit.slice(0, 7)}`);
  expect(await git('status', '--short', '--branch')).toBe('## main...origin/main');
  expect(await git('remote', 'get-url', 'origin')).toBe(url);
  expect(await attempt(['git', 'fsck'], { cwd: target })).toEqual({ code: 0, stdout: '', stderr: '' });
  for (const secret of [TOKEN, Buffer.from(`x-access-token:${TOKEN}`).toString('base64'), folder])
    expect(await attempt(['grep', '-rlF', secret, target])).toMatchObject({ code: 1, stdout: '' });
});

test("a login in the source's URL is left out of origin's", async () => {
  const { folder, url, repo, target, git } = await setUp();
  const commit = await repo.commit({ a: 'a' });
  const remote = { url: url.replace('//', `//me:${TOKEN}@`) };
  const tree = await Tree.load(new Mirror(remote, { dataDir: join(folder, 'data'), timeoutMs: 30_000 }), commit, true);
  await checkOut(tree, ['.'], target, true);
  await checkOutHistory(tree, 'main', target);
  expect(await git('remote', 'get-url', 'origin')).toBe(url);
  expect((await attempt(['grep', '-rlF', TOKEN, target])).code).toBe(1);
});

test('later builds add to the history, and go back in it with the forge away', async () => {
  const { forge, repo, target, git, read, tag, build } = await setUp();
  const first = await repo.commit({ a: 'one' });
  await tag('v1');
  await build(first);
  const made = () => statSync(join(target, '.git/config'), { bigint: true }).mtimeNs;
  const before = made();
  const second = await repo.commit({ a: 'two' });
  await tag('v2');
  await build(second);
  expect([await git('describe', '--tags', '--dirty'), read('.git/refs/heads/main')]).toEqual(['v2', `${second}\n`]);

  forge.mode = 'down';
  await build(first);
  expect([await git('describe', '--tags', '--dirty'), read('.git/refs/heads/main')]).toEqual(['v1', `${first}\n`]);
  expect(made()).toBe(before);
});

test('what a force push dropped is gone from the next build, and can still be rolled back to', async () => {
  const { repo, target, git, build } = await setUp();
  await repo.commit({ a: 'one' });
  const leak = await repo.commit({ password: 'oops' });
  await build(leak);
  await repo.git('reset', '--hard', 'HEAD~');
  await build(await repo.commit({ a: 'two' }));
  expect((await attempt(['git', 'cat-file', '-e', leak], { cwd: target })).code).toBe(1);
  await build(leak);
  expect(await git('rev-parse', 'HEAD')).toBe(leak);
});

test('another branch, and what a crash left, are no obstacle', async () => {
  const { repo, target, git, build } = await setUp();
  const commit = await repo.commit({ a: 'one' });
  await build(commit);
  await build(commit, 'fix/"a"#1');
  expect(await git('branch', '--format=%(HEAD)%(refname:short)')).toBe('*fix/"a"#1');
  writeFileSync(join(target, '.git/index.lock'), '');
  rmSync(join(target, '.git/HEAD'));
  await build(commit, 'fix/"a"#1');
  expect(await git('rev-parse', 'HEAD')).toBe(commit);
});

test('a submodule has its own history, and a build that wants none gets none', async () => {
  const { folder, repo, target, git, read, build } = await setUp();
  const inner = await new Repo(folder, 'library').commit({ 'lib.txt': 'lib' });
  await repo.commit({ a: 'a' });
  await repo.git('remote', 'add', 'origin', repo.url);
  await repo.git('submodule', 'add', '../library.git', 'vendor/lib');
  const commit = await repo.commit({});
  await build(commit);
  const tree = await build(commit);
  expect(await git('-C', 'vendor/lib', 'rev-parse', 'HEAD')).toBe(inner);
  expect(read('vendor/lib/.git')).toBe('gitdir: ../../.git/modules/vendor/lib\n');
  expect(await git('status', '--short')).toBe('');
  expect((await attempt(['grep', '-rlF', folder, target])).stdout).toBe('');

  await checkOut(tree, ['.'], target);
  const has = (path: string) => existsSync(join(target, path));
  expect(['.git', 'vendor/lib/.git', 'vendor/lib/lib.txt'].map(has)).toEqual([false, false, true]);
});

test.each([
  'COPY .git/HEAD /version',
  'copy ./.git /app/.git',
  'COPY [".git/refs", "/refs"]',
  'COPY .gi[t] .git',
  'COPY .git* ./',
  'RUN --mount=type=bind,source=.git,target=/g cat /g/HEAD',
  'COPY . .\nRUN git describe --tags > version && rm -rf .git',
  'RUN go build -ldflags "-X main.v=$(git rev-parse HEAD)"',
  'RUN apk add git && \\\r\n  # the version\r\n  git -C /src --no-pager \\\r\n log -1',
  'RUN ["git", "describe"]',
  'RUN <<EOT\nset -e\nV=`git rev-list --count HEAD`\nEOT',
  'RUN git config --get remote.origin.url',
  'RUN git clone https://example.com/lib.git /lib\nWORKDIR /app\nCOPY . .\nRUN git describe',
  'COPY . .\nRUN git clone https://example.com/lib.git && cd lib && make\nRUN git describe',
  'ARG BUILDKIT_CONTEXT_KEEP_GIT_DIR=1',
])('reads the history: %j', (text) => {
  expect(readsHistory(`FROM busybox\n${text}\n`)).toBe(true);
});

test.each([
  'COPY . .',
  'COPY .github .gitignore .gitattributes .git-blame-ignore-revs ./',
  '# COPY .git .git, for git describe',
  'ADD https://example.com/foo.git#main /foo',
  'RUN git clone git@example.com:me/foo.git && git clone "$REPO".git',
  'RUN apt-get install -y git curl && git config --global user.name me',
  'RUN git clone https://example.com/foo.git && cd foo && git rev-parse HEAD',
  'RUN git clone https://example.com/foo.git\nWORKDIR /foo\nRUN git submodule update --init',
  'RUN git clone https://example.com/foo.git . && git describe',
  'COPY . .\nRUN rm -rf .git node_modules',
  'COPY --exclude=.git . .',
  'RUN legit log',
])('does not read the history: %j', (text) => {
  expect(readsHistory(`FROM busybox\n${text}\n`)).toBe(false);
});

test('the build argument decides, over its default in the Dockerfile', () => {
  const given = (value: string | null, text = '') => readsHistory(text, { BUILDKIT_CONTEXT_KEEP_GIT_DIR: value });
  expect(['1', 'true', '0', 'false', '', null].map((value) => given(value))).toEqual([
    true,
    true,
    false,
    false,
    false,
    false,
  ]);
  expect(given('0', 'ARG BUILDKIT_CONTEXT_KEEP_GIT_DIR=1')).toBe(false);
});
