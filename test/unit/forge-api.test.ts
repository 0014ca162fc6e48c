import { afterEach, beforeEach, describe, expect, it } from 'vitest';
import { ForgeApi, locateOnForge } from '../../src/forge/api.js';
import { forgeApi } from '../support/forge-api.js';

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

  it('says what to check when the token is refused or cannot see the repo', async () => {
    await expect(api('me', 'blog', 'wrong').registerWebhook(HOOK, 's')).rejects.toThrow(/401: Bad credentials\. Check/);
    await expect(api('other', 'blog').registerWebhook(HOOK, 's')).rejects.toThrow(/404.*other\/blog/);
  });
});
