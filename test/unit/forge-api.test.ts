import { afterEach, beforeEach, describe, expect, it, onTestFinished } from 'vitest';
import { ForgeApi } from '../../src/forge/api.js';
import { locateOnForge } from '../../src/forge/place.js';
import { forgeApi, gitlabApi } from '../support/forge-api.js';

const HOOK = 'https://davit.home.test/webhook';

it.each([
  ['https://git.example.com/Me/Blog.git', {}, 'gitea https://git.example.com/api/v1 Me Blog'],
  ['http://nas:3000/gitea/me/blog/', { forge: 'forgejo' }, 'gitea http://nas:3000/gitea/api/v1 me blog'],
  ['ssh://git@git.example.com:2222/me/blog.git', {}, 'gitea https://git.example.com/api/v1 me blog'],
  ['git@github.com:me/blog.git', {}, 'github https://api.github.com me blog'],
  ['https://code.example.com/me/blog', { forge: 'github' }, 'github https://code.example.com/api/v3 me blog'],
  ['/srv/git/me/blog.git', { api_url: 'http://nas/api/v1' }, 'gitea http://nas/api/v1 me blog'],
  ['/srv/git/me/blog.git', {}, ''],
  ['file:///srv/git/me/blog.git', {}, ''],
  ['https://gitlab.com/me/blog.git', {}, ''],
  ['git@gitlab.com:team/infra/blog.git', { forge: 'gitlab' }, 'gitlab https://gitlab.com/api/v4 team/infra blog'],
  ['http://nas/lab/a/b/blog', { api_url: 'http://nas/lab/api/v4' }, 'gitlab http://nas/lab/api/v4 a/b blog'],
  ['git@nas:lab/b/blog', { api_url: 'http://nas/lab/api/v4' }, 'gitlab http://nas/lab/api/v4 lab/b blog'],
  ['https://git.example.com/me/blog.git', { forge: 'none' }, ''],
] as const)('finds the API of %s with %j', (url, settings, place) => {
  expect(Object.values(locateOnForge(url, settings) ?? {}).join(' ')).toBe(place);
});

describe.each(['gitea', 'github'] as const)('%s', (kind) => {
  let forge: Awaited<ReturnType<typeof forgeApi>>;
  beforeEach(async () => {
    forge = await forgeApi(kind);
  });
  afterEach(() => forge.close());
  const api = (owner: string, repo?: string, token = forge.token) =>
    new ForgeApi({ kind, apiUrl: forge.url, owner, repo }, token);
  const status = { state: 'success', context: 'davit/home/blog', description: 'x'.repeat(200) } as const;

  it('registers a webhook once, finds it on a later page, and leaves the others', async () => {
    for (const name of 'abcd') await api('me', 'blog').registerWebhook(`https://${name}.test/`, 'theirs');
    const others = structuredClone(forge.hooks['/repos/me/blog']);
    expect(await api('me', 'blog').registerWebhook(HOOK, 'old')).toBe('created');
    expect(await api('me', 'blog').registerWebhook(HOOK, 'new')).toBe('updated');
    expect(forge.hooks['/repos/me/blog']).toMatchObject([
      ...others,
      { active: true, events: ['push', 'delete'], config: { url: HOOK, secret: 'new', content_type: 'json' } },
    ]);
  });

  it('registers one for an organisation, and for a user only where that covers their repos', async () => {
    expect(await api('team').registerWebhook(HOOK, 'secret')).toBe('created');
    expect(await api('me').registerWebhook(HOOK, 'secret')).toBe(kind === 'gitea' ? 'created' : 'impossible');
    expect(await api('stranger').registerWebhook(HOOK, 'secret')).toBe('impossible');
    expect(Object.keys(forge.hooks)).toEqual(kind === 'gitea' ? ['/orgs/team', '/user'] : ['/orgs/team']);
  });

  it('sets a status after a short rate limit, and stops at a long one', async () => {
    forge.faults.push([403, { message: 'secondary rate limit' }, { 'retry-after': '0' }]);
    await api('me', 'blog').setStatus('a'.repeat(40), status);
    expect(forge.statuses).toMatchObject([{ repo: 'me/blog', state: 'success', context: 'davit/home/blog' }]);

    const reset = String(Math.round(Date.now() / 1000) + 1800);
    forge.faults.push([403, {}, { 'x-ratelimit-remaining': '0', 'x-ratelimit-reset': reset }]);
    await expect(api('me', 'blog').setStatus('a'.repeat(40), status)).rejects.toThrow('is limiting requests');
    expect(forge.calls).toHaveLength(3);
  });

  it('takes a secondary rate limit that names no time for a minute, and not for a bad token', async () => {
    forge.faults.push([
      403,
      { message: 'You have exceeded a secondary rate limit.' },
      { 'x-ratelimit-remaining': '4000' },
    ]);
    await expect(api('me', 'blog').setStatus('a'.repeat(40), status)).rejects.toMatchObject({ waitMs: 60_000 });
  });

  it('follows a repo to its new name, and tells that name', async () => {
    forge.moved['you/old'] = 'me/blog';
    const [old, current] = [api('you', 'old'), api('me', 'blog')];
    await old.setStatus('a'.repeat(40), status);
    expect(forge.statuses).toMatchObject([{ repo: 'me/blog', state: 'success' }]);
    expect([await old.registerWebhook(HOOK, 's'), await current.registerWebhook(HOOK, 's')]).toEqual([
      'created',
      'updated',
    ]);
    expect([await old.newName(), await current.newName()]).toEqual(['me/blog', undefined]);
  });

  it('follows no redirect to another host, and none in a circle', async () => {
    const other = await forgeApi(kind);
    onTestFinished(other.close);
    forge.faults.push([301, {}, { location: `${other.url}/repos/me/blog` }]);
    await expect(api('me', 'blog').fullName()).rejects.toThrow(
      `redirects to ${other.url}, and davit takes no credentials`,
    );
    expect(other.calls).toEqual([]);
    forge.moved['me/blog'] = 'me/blog';
    await expect(api('me', 'blog').fullName()).rejects.toThrow('does not answer as');
  });

  it('says what to check when the token is refused or cannot see the repo', async () => {
    await expect(api('me', 'blog', 'wrong').registerWebhook(HOOK, 's')).rejects.toThrow(/401: Bad credentials\. Check/);
    await expect(api('other', 'blog').registerWebhook(HOOK, 's')).rejects.toThrow(/404.*other\/blog/);
  });
});

describe('gitlab', () => {
  let forge: Awaited<ReturnType<typeof gitlabApi>>;
  beforeEach(async () => {
    forge = await gitlabApi();
  });
  afterEach(() => forge.close());
  const api = (owner: string, repo?: string) =>
    new ForgeApi({ kind: 'gitlab', apiUrl: forge.url, owner, repo }, forge.token);

  it.each([
    ['team/infra', 'blog', undefined],
    ['team', 'old', 'team/infra/blog'],
  ])('registers one webhook and sets statuses at %s/%s', async (owner, repo, newName) => {
    const project = api(owner, repo);
    expect([await project.registerWebhook(HOOK, 'old'), await project.registerWebhook(HOOK, 'new')]).toEqual([
      'created',
      'updated',
    ]);
    expect(forge.hooks.project).toEqual([{ id: 1, url: HOOK, token: 'new', push_events: true, tag_push_events: true }]);
    for (const state of ['pending', 'pending', 'error', 'failure', 'success'] as const)
      await project.setStatus('a'.repeat(40), { state, context: 'davit/home/blog', description: '' }, 'main');
    expect(forge.statuses).toMatchObject(
      ['running', 'canceled', 'failed', 'success'].map((state) => ({ state, name: 'davit/home/blog', ref: 'main' })),
    );
    expect(await project.newName()).toBe(newName);
  });

  it('registers one for a group only where GitLab has them', async () => {
    const outcomes = await Promise.all(
      ['team/infra', 'team', 'me'].map((owner) => api(owner).registerWebhook(HOOK, 's')),
    );
    expect(outcomes).toEqual(['created', 'impossible', 'impossible']);
  });

  it('passes on a refusal in either of its shapes', async () => {
    forge.faults.push([403, { error: 'insufficient_scope' }], [400, { message: { target_url: ['is blocked'] } }]);
    await expect(api('team/infra', 'blog').fullName()).rejects.toThrow(/insufficient_scope.*scope api/);
    await expect(api('team/infra', 'blog').fullName()).rejects.toThrow(/target_url.*is blocked/);
  });
});
