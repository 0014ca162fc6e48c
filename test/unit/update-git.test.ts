import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { commitEdits } from '../../src/git/commit.js';
import { push } from '../../src/git/push.js';
import { scheduleUpdates } from '../../src/queue/updates.js';
import { mirrorOf } from '../../src/sources/sources.js';
import type { ImageUpdate } from '../../src/updates/model.js';
import { propose } from '../../src/updates/propose.js';
import { folderWith } from '../support/folders.js';
import { gitServer } from '../support/git-server.js';
import { offlineAgent, offlineConfig } from '../support/offline-agent.js';
import { pullRequestApi } from '../support/pull-requests.js';
import { Repo, writeFiles } from '../support/repo.js';

const BRANCH = 'davit/update/blog/main';
const edit = (tag: string) => new Map([['my app/compose.yaml', Buffer.from(`#!\r\nimage: app:${tag}\r\n`)]]);

async function setUp(settings: object = {}) {
  const folder = folderWith({});
  const repo = new Repo(folder, 'blog');
  const first = await repo.commit({ 'my app/compose.yaml': '#!\r\nimage: app:1.0\r\n' });
  const forge = await gitServer(join(folder, 'forge'), 'git-token');
  onTestFinished(forge.close);
  forge.writable = true;
  const url = `${forge.url}/me/blog.git`;
  const { agent } = offlineAgent(offlineConfig({ sources: [{ repo: url, token: 'git-token', ...settings }] }));
  const [source] = agent.config.sources;
  const mirror = mirrorOf(agent.config, source, url);
  await mirror.fetch(false);
  const remote = (...args: string[]) => repo.git('--git-dir', repo.url, ...args);
  const pushTag = async (tag: string, from = first) =>
    push(mirror, { commit: await commitEdits(mirror, from, edit(tag), 'Update'), branch: 'main', from });
  const proposeTag = async (to?: string) => {
    const { heads } = await mirror.fetch(false);
    const target = { app: 'blog', profile: 'home', repo: url, source: 0, branch: 'main', folder: '.', after: [] };
    const update = { service: 'web', image: 'app:1.0', from: '1.0', to, level: 'minor', next_image: `app:${to}` };
    return propose(
      { store: agent.store, source, target: { ...target, head: heads.main }, mirror, heads },
      { edits: edit(to ?? ''), made: to ? [update as ImageUpdate] : [] },
    );
  };
  return { repo, forge, first, remote, pushTag, proposeTag };
}

test('a commit changes its bytes and nothing else, not even a mode', async () => {
  const { pushTag, remote } = await setUp();
  expect(await pushTag('1.1')).toBe('pushed');
  expect(await remote('show', '--raw', '--format=%an', 'main')).toMatch(
    /^davit\n\n:100755 100755 \w+ \w+ M\tmy app\S+$/,
  );
  expect(await remote('show', 'main:my app/compose.yaml')).toBe('#!\r\nimage: app:1.1');
});

test.each(['before', 'during'])('a person’s push %s davit’s is never replaced', async (when) => {
  const { repo, forge, pushTag, remote } = await setUp();
  const theirs = () => repo.commit({ notes: 'mine' }, 'Theirs');
  if (when === 'before') await theirs();
  else forge.beforePush = theirs;
  expect(await pushTag('1.1')).toBe('overtaken');
  expect(await remote('log', '--format=%s', 'main')).toBe('Theirs\nChange 1');
});

test('a read-only token and a protected branch each get their cause and fix', async () => {
  const { repo, forge, pushTag } = await setUp();
  forge.writable = false;
  await expect(pushTag('1.1')).rejects.toThrow(/token is read-only. Give the source a token that may write/);
  forge.writable = true;
  writeFiles(repo.url, { 'hooks/pre-receive': '#!/bin/sh\necho main is protected; exit 1' });
  await expect(pushTag('1.1')).rejects.toThrow(/push to main: main is protected\n.*mode: pull_request/);
});

test.each(['gitea', 'github', 'gitlab'] as const)('one pull request on %s is kept current', async (kind) => {
  const api = await pullRequestApi(kind);
  const other = { title: 'Other', body: '', base: 'main', open: true };
  api.pulls.push({ ...other, head: 'a' }, { ...other, head: BRANCH, fork: true });
  const { repo, remote, first, proposeTag } = await setUp({ forge: kind, api_url: api.url });
  expect(await proposeTag('1.1')).toBe('Opened https://forge.test/3');
  const tip = await remote('rev-parse', BRANCH);
  expect(await proposeTag('1.1')).toContain('still current');
  expect([await remote('rev-parse', BRANCH), await remote('rev-parse', 'main')]).toEqual([tip, first]);

  await repo.commit({ notes: 'mine' }, 'Theirs');
  await proposeTag('1.2');
  expect(await remote('log', '--format=%s', BRANCH)).toBe('Update web of blog to 1.2\nTheirs\nChange 1');
  const text = { title: 'Update web of blog to 1.2', body: expect.stringContaining('app:1.0 → app:1.2') };
  expect(api.pulls.slice(2)).toEqual([{ ...text, head: BRANCH, base: 'main', open: true }]);

  expect(await proposeTag()).toContain('Closed');
  expect(api.pulls.map(({ open }) => open)).toEqual([true, true, false]);
});

test('a closed pull request declines its versions, and a person’s commit on the branch is kept', async () => {
  const api = await pullRequestApi('gitea');
  const { repo, forge, remote, proposeTag } = await setUp({ api_url: api.url });
  await proposeTag('1.1');
  api.pulls[0].open = false;
  expect(await proposeTag('1.1')).toContain('declined');
  expect(await proposeTag('1.2')).toBe('Opened https://forge.test/2');

  await repo.git('fetch', '-q', repo.url, `${BRANCH}:${BRANCH}`);
  await repo.git('checkout', '-q', BRANCH);
  forge.beforePush = () => repo.commit({ notes: 'mine' }, 'Theirs');
  expect(await proposeTag('1.3')).toBeUndefined();
  expect(await proposeTag('1.3')).toContain('leaves it alone');
  expect(await remote('log', '-2', '--format=%s', BRANCH)).toBe('Theirs\nUpdate web of blog to 1.2');
});

test('a pull request with no API to open it says what the source lacks', async () => {
  const { proposeTag } = await setUp({ forge: 'none' });
  await expect(proposeTag('1.1')).rejects.toThrow('Give the source forge and api_url.');
});

test('the schedule queues each app of its source once, and no preview', async () => {
  const updates = { mode: 'commit', schedule: '* * * * * *' };
  const file = offlineConfig({ sources: [{ repo: '/a.git', updates }, { repo: '/b.git' }] });
  const { store } = offlineAgent(file, [scheduleUpdates]).agent;
  const target = { profile: 'home', repo: '/a.git', source: 0, branch: 'main', folder: '.', head: '', after: [] };
  for (const each of [{ app: 'a' }, { app: 'c' }, { app: 'x--a', previewOf: 'a' }, { app: 'b', repo: '/b.git' }])
    store.targets.put({ ...target, ...each });
  const due = () => JSON.stringify(store.fact('update-schedules'));
  for (const _run of [1, 2]) await expect.poll(due, { timeout: 30_000 }).not.toBe(due());
  expect(store.jobs.unfinished().map(({ options }) => options.update?.app)).toEqual(['a', 'c']);
});
