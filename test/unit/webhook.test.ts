import { createHmac } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { pino } from 'pino';
import { afterEach, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { Agent } from '../../src/agent/agent.js';
import { loadConfig } from '../../src/config/load.js';
import { formDecoder } from '../../src/forge/signature.js';
import { listen } from '../../src/http/server.js';
import { sourcesOf } from '../../src/sources/sources.js';
import { forgeApi } from '../support/forge-api.js';
import { gitServer } from '../support/git-server.js';
import { request } from '../support/http.js';
import { Repo, writeFiles } from '../support/repo.js';

const BLOG = 'ssh://git@10.0.0.5:2222/Me/Blog.git';
let folder: string;
let agent: Agent;
let server: Awaited<ReturnType<typeof listen>>;

beforeEach(async () => {
  folder = mkdtempSync(join(tmpdir(), 'davit-test-'));
  const sources = [
    { repo: BLOG, branch: 'main', previews: { branches: 'preview/*' } },
    { repo: 'https://git.example.com/me/vault', webhook_secret: 'vault-secret' },
    { owner: 'https://git.example.com/team', exclude: ['private-*'] },
    { repo: 'git@git.example.com:a/infra/shop.git' },
    { repo: 'git@git.example.com:b/infra/shop.git' },
    { owner: 'https://git.example.com/lab/a/apps', include: ['**'], exclude: ['private-*'] },
  ];
  writeFiles(folder, {
    'davit.yaml': { listen: '127.0.0.1:0', webhook_secret: 'shared-secret', sources },
    'profiles/home.yaml': { domain: 'home.test' },
  });
  agent = new Agent(loadConfig(join(folder, 'davit.yaml')), pino({ level: 'silent' }));
  server = await listen(agent);
});
afterEach(() => {
  server.close();
  agent.close();
  rmSync(folder, { recursive: true });
});

const push = (repo: string, extra = {}) => ({
  ref: 'refs/heads/main',
  after: 'a'.repeat(40),
  head_commit: { message: 'Ünïcode & 100% + more' },
  repository: { full_name: repo, default_branch: 'main', clone_url: 'https://elsewhere.example.com/evil/repo.git' },
  ...extra,
});

async function deliver(
  payload: object | string,
  { forge = 'gitea', form = false, secret = 'shared-secret', event = 'push' } = {},
) {
  const json = typeof payload === 'string' ? payload : JSON.stringify(payload);
  const body = form ? new URLSearchParams({ payload: json }).toString() : json;
  const signature = createHmac('sha256', secret)
    .update(forge === 'github' ? body : json)
    .digest('hex');
  const headers = {
    'content-type': form ? 'application/x-www-form-urlencoded' : 'application/json',
    'x-github-event': event,
    'x-hub-signature-256': `sha256=${signature}`,
    ...(forge === 'github' ? {} : { [`x-${forge}-event`]: event, [`x-${forge}-signature`]: signature }),
  };
  const answer = await request(`http://127.0.0.1:${server.address().port}/webhook`, { method: 'POST', headers, body });
  return { status: answer.status, reason: JSON.parse(answer.body).reason };
}
const queued = () => agent.store.jobs.queued().map(({ subject }) => subject);

test.each(['gitea', 'forgejo', 'github'].flatMap((forge) => [false, true].map((form) => ({ forge, form }))))(
  'a push from $forge (form: $form) is stored before the 202, with the configured URL',
  async (how) => {
    expect((await deliver(push('me/blog'), { ...how, secret: 'wrong' })).status).toBe(401);
    expect(queued()).toEqual([]);
    expect((await deliver(push('me/blog'), how)).status).toBe(202);
    expect(queued()).toEqual([BLOG]);
  },
);

test('a delivery with no signature, or a malformed one, gets 401', async () => {
  for (const headers of [
    {},
    { 'x-gitea-event': 'push' },
    { 'x-hub-signature-256': 'sha256=zz' },
    { 'x-gitea-signature': 'ab' },
  ]) {
    const url = `http://127.0.0.1:${server.address().port}/webhook`;
    expect((await request(url, { method: 'POST', headers, body: JSON.stringify(push('me/blog')) })).status).toBe(401);
  }
});

test.each([
  ['ping', push('me/blog'), 'ping'],
  ['issues', push('me/blog'), 'Only pushes'],
  ['push', push('me/blog', { ref: 'refs/tags/v1' }), 'Tags'],
  ['push', push('me/blog', { ref: 'refs/heads/draft' }), 'draft is not deployed'],
  ['push', push('me/blog', { after: '0'.repeat(40) }), 'deleted'],
  ['push', push('fork/blog'), 'No source'],
  ['push', push('team/private-notes'), 'No source'],
  ['push', push('team/..'), 'No source'],
  ['push', push('team/--upload-pack=x'), 'No source'],
  ['push', 'null', 'No source'],
])('%s %# gets 200 and the reason', async (event, payload, reason) => {
  expect(await deliver(payload, { event })).toEqual({ status: 200, reason: expect.stringContaining(reason) });
  expect([queued(), agent.store.deliveries(5).length]).toEqual([[], 1]);
});

test("a source's own secret opens that source and no other", async () => {
  expect((await deliver(push('me/vault'))).status).toBe(401);
  expect((await deliver(push('me/blog'), { secret: 'vault-secret' })).status).toBe(401);
  expect((await deliver(push('ME/Vault'), { secret: 'vault-secret' })).status).toBe(202);
});

test('a discovered repo is cloned from the owner in the config', async () => {
  await deliver(push('team/My_App.v2'));
  expect(queued()).toEqual(['https://git.example.com/team/My_App.v2.git']);
});

test('a deleted preview branch is work to do', async () => {
  expect((await deliver(push('me/blog', { ref: 'preview/a', ref_type: 'branch' }), { event: 'delete' })).status).toBe(
    202,
  );
});

describe('GitLab', () => {
  async function fromGitLab(
    path: string,
    { token = 'shared-secret', event = 'Push Hook', ...extra }: Record<string, string> = {},
  ) {
    const project = { name: 'A Title', path_with_namespace: path, default_branch: 'main' };
    const body = JSON.stringify({
      ref: 'refs/heads/main',
      after: 'a'.repeat(40),
      project,
      repository: { name: 'A Title' },
      ...extra,
    });
    const headers = { 'content-type': 'application/json', 'x-gitlab-event': event, 'x-gitlab-token': token };
    const answer = await request(`http://127.0.0.1:${server.address().port}/webhook`, {
      method: 'POST',
      headers,
      body,
    });
    return `${answer.status} ${JSON.parse(answer.body).reason}`;
  }

  test('needs the token of the source', async () => {
    for (const token of ['', 'wrong', 'shared-secret2', 'vault-secret'])
      expect(await fromGitLab('me/blog', { token })).toMatch(/^401/);
    expect(await fromGitLab('me/blog', { event: 'Tag Push Hook', ref: 'refs/tags/v1' })).toMatch(/^200 Tags/);
    expect(await fromGitLab('me/blog', { event: 'Issue Hook' })).toMatch(/^200 Only pushes/);
    expect(queued()).toEqual([]);
    expect(await fromGitLab('me/blog', { ref: 'refs/heads/preview/a', after: '0'.repeat(40) })).toBe('202 Queued.');
    expect(queued()).toEqual([BLOG]);
  });

  test.each([
    ['b/infra/shop', 'git@git.example.com:b/infra/shop.git'],
    ['a/apps/wiki', 'https://git.example.com/lab/a/apps/wiki.git'],
    ['a/apps/media/Tv', 'https://git.example.com/lab/a/apps/media/Tv.git'],
    ['a/apps/media/private-tv', undefined],
    ['a/apps/private-media/tv', undefined],
    ['a/apps/../tv', undefined],
    ['b/apps/wiki', undefined],
    ['team/sub/wiki', undefined],
    ['other/team/wiki', undefined],
  ])('takes a push to %s for %s', async (path, repo) => {
    await fromGitLab(path);
    expect(queued()).toEqual(repo ? [repo] : []);
    if (repo) expect(sourcesOf(agent.config, repo)).toHaveLength(1);
  });
});

describe('a repo that was renamed', () => {
  /** `me/old` has become `me/new`, where a commit has just been pushed. */
  async function renamed(source: (forge: string) => object) {
    const git = await gitServer(join(folder, 'forge'));
    onTestFinished(git.close);
    git.moved['/me/old.git'] = '/me/new.git';
    const [repo, url] = [new Repo(folder, 'new'), `${git.url}/me/old.git`];
    const [before, after] = [await repo.commit({ a: '1' }), await repo.commit({ a: '2' })];
    writeFiles(folder, {
      'davit.yaml': {
        webhook_secret: 'shared-secret',
        sources: [source(git.url), { repo: '/vault', webhook_secret: 'vault-secret' }],
      },
    });
    agent.config = loadConfig(join(folder, 'davit.yaml'));
    const place = { repo: url, source: 0, branch: 'main', folder: '.', head: before, after: [] };
    agent.store.targets.put({ app: 'old', profile: 'home', ...place });
    return { url, before, after };
  }

  test('is known by the commit at its old URL, and the answer says what to change', async () => {
    const { url, before, after } = await renamed((forge) => ({ repo: `${forge}/me/old.git` }));
    expect((await deliver(push('me/unrelated', { before }))).reason).toContain('No source');
    expect((await deliver(push('me/new', { before, after }), { secret: 'vault-secret' })).reason).toContain(
      'No source',
    );
    expect(await deliver(push('me/new', { before, after }))).toEqual({
      status: 202,
      reason: expect.stringMatching(/old.git is now me\/new.*set repo to its new URL, with name: old/),
    });
    expect(queued()).toEqual([url]);
  });

  test('is known by the API where there is a token, which tells it from a fork', async () => {
    const api = await forgeApi('github');
    onTestFinished(api.close);
    api.moved['me/old'] = 'me/new';
    const { url, before, after } = await renamed((forge) => ({
      repo: `${forge}/me/old.git`,
      forge: 'github',
      api_url: api.url,
      token: api.token,
    }));
    expect((await deliver(push('fork/new', { before, after }))).reason).toContain('No source');
    expect((await deliver(push('me/new'))).status).toBe(202);
    expect(queued()).toEqual([url]);
  });

  test('under an owner stays the same app, and a copy of it becomes another', async () => {
    const { url, before, after } = await renamed((forge) => ({ owner: `${forge}/me` }));
    expect((await deliver(push('me/new', { before, after }))).reason).toMatch(/name: old.*exclude old/);
    await deliver(push('me/copy', { before: '0'.repeat(40), after }));
    expect(queued()).toEqual([url, url.replace('old', 'copy')]);
  });
});

test('a burst collapses into one job', async () => {
  await Promise.all(Array.from({ length: 50 }, () => deliver(push('me/blog'))));
  expect(queued()).toEqual([BLOG]);
});

test('a flood of bad signatures is rationed, and a good one still gets in', async () => {
  const statuses = [];
  for (let count = 0; count < 70; count++) statuses.push((await deliver(push('me/blog'), { secret: 'wrong' })).status);
  expect([statuses[0], statuses.at(-1)]).toEqual([401, 429]);
  expect((await deliver(push('me/blog'))).status).toBe(202);
  expect(agent.store.deliveries(100)).toHaveLength(4);
});

test('a signed body of 24 MB is taken, and one over the limit is refused', async () => {
  expect((await deliver(push('me/blog', { filler: 'x'.repeat(24e6) }), { forge: 'github' })).status).toBe(202);
  expect((await deliver(push('me/blog', { filler: 'x'.repeat(27e6) }))).status).toBe(413);
});

test('a form decodes the same wherever it is cut', () => {
  const property = fc.property(fc.string({ unit: 'grapheme' }), fc.integer({ min: 1, max: 9 }), (payload, size) => {
    const body = Buffer.from(new URLSearchParams({ payload }).toString());
    const decode = formDecoder();
    const pieces = Array.from({ length: Math.ceil(body.length / size) }, (_, index) =>
      decode(body.subarray(index * size, (index + 1) * size)),
    );
    expect(Buffer.concat(pieces).toString()).toBe(payload);
  });
  fc.assert(property, { seed: 2, numRuns: 300 });
});
