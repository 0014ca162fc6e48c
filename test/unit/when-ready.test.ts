import { expect, test } from 'vitest';
import { NotYet } from '../../src/errors/failure.js';
import { newestTag } from '../../src/git/tags.js';
import type { HostedApp } from '../../src/host/hosted-app.js';
import { reasonToIgnore } from '../../src/http/match.js';
import { waitForCi } from '../../src/jobs/releasing/wait-for-ci.js';
import { sync } from '../../src/jobs/sync.js';
import { requestFor } from '../../src/release/request.js';
import { askForHeads } from '../../src/sources/branch-heads.js';
import { headOf } from '../../src/status/head.js';
import type { Job, Trigger } from '../../src/store/jobs.js';
import { Progress } from '../../src/store/progress.js';
import { checksApi } from '../support/checks-api.js';
import { folderWith, refusals } from '../support/folders.js';
import { offlineAgent, offlineConfig } from '../support/offline-agent.js';
import { Repo } from '../support/repo.js';

async function setUp(settings: object) {
  const repo = new Repo(folderWith({}), 'blog');
  const commit = await repo.commit({ 'compose.yaml': 'one' });
  const { agent } = offlineAgent(offlineConfig({ sources: [{ repo: repo.url, ...settings }] }));
  const { jobs, targets } = agent.store;
  const running = (trigger: Trigger = 'poll') => {
    const job = jobs.get(jobs.add({ kind: 'sync', subject: repo.url, profile: '', trigger })) as Job;
    return { agent, job, progress: new Progress(agent.log, jobs, job), signal: new AbortController().signal };
  };
  const gate = async (trigger?: Trigger, changes: object = {}) => {
    const target = { ...targets.all()[0], ...changes };
    return waitForCi(running(trigger), {} as HostedApp, await requestFor(agent.config, target, target.head));
  };
  return { repo, commit, agent, fetch: () => sync(running()), gate, target: () => targets.all()[0] };
}

async function withChecks(kind: 'gitea' | 'github' | 'gitlab', settings: object = {}) {
  const api = await checksApi(kind);
  const lab = await setUp({ wait_for_ci: true, token: 'forge-token', forge: kind, api_url: api.url, ...settings });
  await lab.fetch();
  const add = (name: string, state: string | null, special?: boolean) =>
    api.checks[api.checks.push({ commit: lab.commit, name, state, special }) - 1];
  return { ...lab, api, add };
}

test.each([
  ['v*', 'v1.9.0 v1.10.0 other', 'v1.10.0'],
  ['v*', 'v2.0.0-rc2 v2.0.0 v2.0.0-rc10', 'v2.0.0'],
  ['v*', 'v1.0.0 v2.0.0-rc2 v2.0.0-rc10', 'v2.0.0-rc10'],
  ['v* !*-*', 'v1.0.0 v2.0.0-rc2', 'v1.0.0'],
  ['blog/*', 'blog/2025-09-30 blog/2025-10-01 shop/2026-01-01', 'blog/2025-10-01'],
])('tags: %s picks the highest of %s', (patterns, names, expected) => {
  const tags = names.split(' ').map((name) => ({ name, commit: '' }));
  expect(newestTag(tags, patterns.split(' '))?.name).toBe(expected);
});

test('a source follows its newest tag, annotated or not, and never its branch', async () => {
  const { repo, commit, agent, fetch, target } = await setUp({ tags: 'v*' });
  await expect(fetch()).rejects.toThrow('has no tag like v*');
  await repo.git('push', '-q', repo.url, 'HEAD:refs/tags/v1.9');
  const second = await repo.commit({ 'compose.yaml': 'two' });
  await fetch();
  expect(target()).toMatchObject({ branch: 'v1.9', head: commit });
  await repo.git('tag', '-am', 'Release', 'v1.10');
  await repo.git('push', '-q', repo.url, 'v1.10');
  await askForHeads(agent, [repo.url], [target()]);
  expect(headOf(agent, target())).toMatchObject({ branch: 'v1.10', commit: second });
  await fetch();
  expect(target()).toMatchObject({ branch: 'v1.10', head: second });
  await repo.git('push', '-q', repo.url, ':v1.10', ':v1.9');
  await expect(fetch()).rejects.toThrow('has no tag');
  expect(target()).toEqual(expect.not.objectContaining({ gone: expect.anything() }));

  const reasonFor = (ref: string) =>
    reasonToIgnore(agent.config.sources[0], { repo: '', ref, before: '', after: '', deleted: false }, []);
  const only = 'Only tags like v* are deployed.';
  expect(['refs/tags/v2', 'refs/tags/x', 'refs/heads/main'].map(reasonFor)).toEqual([undefined, only, only]);
});

test.each([
  [{ tags: 'v*', branch: 'main' }, 'either tags or a branch'],
  [{ tags: 'v*', updates: { mode: 'commit' } }, 'not with tags'],
  [{ updates: { mode: 'commit', schedule: 'nightly' } }, 'cron expression'],
])('a source with %j is refused', (settings, message) => {
  const file = offlineConfig({ sources: [{ repo: '/a.git', ...settings }] });
  expect(refusals(() => offlineAgent(file))).toEqual([expect.stringContaining(message)]);
});

test.each([
  ['gitea', 'pending', 'failure', 'warning'],
  ['github', null, 'timed_out', 'neutral'],
  ['gitlab', 'running', 'failed', 'manual'],
] as const)('on %s, a commit waits for every check but davit’s own', async (kind, pending, failed, harmless) => {
  const { add, gate, agent, target } = await withChecks(kind);
  add('davit/home/blog', failed === 'failed' ? failed : 'failure');
  await expect(gate()).rejects.toThrow(/none has begun/);
  add('lint', 'success');
  add('optional', harmless, true);
  const build = add('build', pending, kind === 'github');
  await expect(gate()).rejects.toSatisfy((error) => error instanceof NotYet && error.message.endsWith(': build.'));

  build.state = failed;
  for (const _poll of [1, 2]) await expect(gate()).rejects.toThrow(/failed: build\. Push a fix/);
  expect(agent.store.releases.of(target())).toMatchObject([{ state: 'failed' }]);
  build.state = 'success';
  await expect(gate()).resolves.toBeUndefined();
});

test('the wait has a time limit, also where no check ever begins', async () => {
  const { add, gate } = await withChecks('gitea', { ci_timeout: '0s' });
  await expect(gate()).rejects.toThrow(/no check of \w+ began within 0s/);
  add('build', 'pending');
  await expect(gate('cli')).rejects.toThrow('did not end within 0s: build');
});

test('a command waits with its job, and a later profile does not overtake one that waits', async () => {
  const { add, api, gate, agent } = await withChecks('gitea');
  const waiting = gate('cli');
  await expect.poll(() => api.calls.length, { timeout: 30_000 }).toBeGreaterThan(0);
  const [earlier] = agent.store.jobs.queued().filter(({ kind }) => kind === 'deploy');
  agent.store.jobs.postpone(earlier, 0, await gate().catch((error) => error.message));
  add('build', 'success');
  await waiting;
  await expect(gate('poll', { profile: 'production', after: ['home'] })).rejects.toThrow('blog on home');
});
