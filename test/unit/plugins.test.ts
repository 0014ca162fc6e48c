import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { check } from '../../src/config/check.js';
import { loadConfig } from '../../src/config/load.js';
import { loginFault } from '../../src/config/portal.js';
import { profileSchema } from '../../src/config/schema/profile.js';
import { siteSchema } from '../../src/config/schema/site.js';
import { Renderer } from '../../src/proxy/caddyfile/render.js';
import { proxyImage } from '../../src/proxy/image.js';
import { PLUGINS, proxyDockerfile, requirePortalKept } from '../../src/proxy/plugins.js';
import { folderWith, refusals } from '../support/folders.js';
import { profileOf, sectionFor } from '../support/sections.js';

const STOCK = { gateways: [], modules: [] };
const WITH_PLUGINS = { gateways: [], modules: Object.values(PLUGINS).map(({ module }) => module) };
const HASH = `$2b$12$${'a'.repeat(53)}`;
const portalOf = (users: object = { ann: HASH }, more = {}) => ({ signing_key: 'k'.repeat(32), users, ...more });
const flat = (text: string) => text.replace(/\s+/g, ' ');
const renderer = (settings: object = {}) => new Renderer(profileOf({ portal: portalOf(), ...settings }), WITH_PLUGINS);
const siteText = (site: object) => flat(renderer().section(sectionFor('blog', site)));
const globalText = (settings?: object) => flat(renderer(settings).global());

function refusalsOf(profile: object) {
  const folder = folderWith({
    'davit.yaml': { sources: [] },
    'profiles/home.yaml': { domain: 'home.test', ...profile },
  });
  return refusals(() => loadConfig(join(folder, 'davit.yaml')));
}

test.each([
  [
    'rate_limit',
    { rate_limit: { events: 5, path: '/login' } },
    'rate_limit { zone blog.home.test-1 { match { path /login } key {client_ip} window 1m events 5 } }',
  ],
  ['cache', { cache: { ttl: '5m' } }, 'cache { ttl 5m '],
  ['portal', { portal: true }, 'request_header -X-Token-* request_header -X_Token_* authorize with davit'],
])('%s is rendered where Caddy has the module, and refused where it has not', (name, site, directive) => {
  expect(siteText(site)).toContain(directive);
  const onStock = (plugins: string[]) => () =>
    new Renderer(profileOf({ proxy: { plugins } }), STOCK).section(sectionFor('blog', site));
  expect(onStock([])).toThrow(new RegExp(`uses ${name}, which needs the Caddy plugin .* Add ${name} to proxy.plugins`));
  expect(onStock([name])).toThrow('The build that proxy.plugins asks for is not running yet');
});

test('a plugin that nothing uses leaves no trace, so a proxy without it can take over', () => {
  expect(new Renderer(profileOf(), WITH_PLUGINS).global()).toBe(new Renderer(profileOf(), STOCK).global());
});

describe('cache', () => {
  test.each([
    ['1d', '24h'],
    ['1.5d30m', '36h30m'],
    ['90s', '90s'],
  ])('a ttl of %s is given as %s, since Go knows no days', (ttl, given) => {
    expect(siteText({ cache: { ttl } })).toContain(`cache { ttl ${given} `);
  });

  test("waits for a slow or held request, and keeps no stream, part or client's own answer", () => {
    const text = siteText({ cache: {} });
    expect(text).toContain('timeout { backend 24h } disable_coalescing');
    expect(text).toContain('not header Upgrade * not header Range * not header Accept *text/event-stream* }');
    expect(text).toContain('header { Souin-Cache-Control private match header Set-Cookie * }');
  });
});

test.each([
  [{ rate_limit: { events: 100_001 } }, 'at most 100000'],
  [{ rate_limit: { events: 5, window: '0s' } }, '1ms to 3650d'],
  [{ cache: { ttl: '0s' } }, '1s to 3650d'],
  [{ cache: { ttl: '999999d' } }, '1s to 3650d'],
])('the site %j is refused', (site, message) => {
  expect(check(siteSchema, site).mistakes).toMatchObject([{ message: expect.stringContaining(message) }]);
});

describe('portal', () => {
  test('a site needs one in the profile, and a host that its cookie reaches', () => {
    const external = [{ name: 'nas', host: '192.0.2.20', port: 80, portal: true, site: 'nas.other.test' }];
    expect(refusalsOf({ external })).toEqual([expect.stringContaining('Add a portal to the profile')]);
    expect(refusalsOf({ external, portal: portalOf() })).toEqual([
      expect.stringContaining('only hosts under home.test'),
    ]);
    expect(loginFault(['blog.other.test', 'blog'], profileOf({ portal: portalOf() }))).toBeUndefined();
  });

  test('cannot leave the profile while a live site uses it, and that site can still be replaced', () => {
    const section = sectionFor('blog', { portal: true });
    expect(() => requirePortalKept([section], profileOf())).toThrow('blog still uses portal');
    expect(new Renderer(profileOf(), WITH_PLUGINS).section(section)).toContain('authorize with davit');
  });

  test("has the profile's users and no others, stored nowhere", () => {
    const cheap = HASH.replace('$12$', '$05$');
    const text = globalText({ portal: portalOf({ ann: HASH, 'bob@example.test': cheap }) });
    expect(text).toContain(`path :memory: user ann { email ann@home.test password "bcrypt:12:${HASH}"`);
    expect(text).toContain(`user bob@example.test { email bob@example.test password "bcrypt:8:${cheap}"`);
    expect(text.match(/allow .*? inject/g)).toEqual(['allow email ann@home.test bob@example.test inject']);
  });

  test('gets a login site, with HSTS and without account settings', () => {
    expect(globalText()).toMatch(
      / auth\.home\.test \{ header \?Strict-Transport-Security .* respond @settings .* 404 authenticate with davit \}/,
    );
  });

  test.each([
    [{}, 'https://auth.home.test', 'home.test'],
    [{ proxy: { https_port: 8443 } }, 'https://auth.home.test:8443', 'home.test:8443'],
    [{ tls: 'none', proxy: { http_port: 8080 } }, 'http://auth.home.test:8080', 'home.test:8080'],
  ])('with %j, a login at %s returns to %s and the hosts under it', (settings, url, host) => {
    const text = globalText(settings);
    expect(text).toContain(`set auth url ${url} `);
    expect(text.match(/(?<=trust login redirect uri domain )\S+ \S+/g)).toEqual([`exact ${host}`, `suffix .${host}`]);
    expect(text.includes('cookie domain home.test cookie insecure on')).toBe(url.startsWith('http:'));
  });

  test.each([
    [portalOf({ me: HASH }), '"me" needs a name of 3 to 50 characters'],
    [portalOf({ ['a'.repeat(51)]: HASH }), 'needs a name of 3 to 50 characters'],
    [portalOf({ 'ann@a@b.test': HASH }), 'must be an address'],
    [portalOf({ 'a@b': HASH }), 'must be an address'],
    [portalOf({ WebAdmin: HASH }), 'keeps for itself'],
    [portalOf({ ann: HASH, Ann: HASH }), '"Ann" and "ann" are one user'],
    [portalOf({ ann: HASH, 'ann@home.test': HASH }), 'are one user to the portal, ann@home.test'],
    [portalOf(undefined, { host: 'auth.other.test' }), 'cannot set a login cookie for home.test'],
  ])('what Caddy could not load, or no one could log in to, is refused by line: %#', (portal, message) => {
    expect(refusalsOf({ portal })).toEqual([expect.stringContaining(message)]);
  });
});

describe('the image', () => {
  const imageOf = (proxy: object) => proxyImage(profileOf({ proxy }));

  test.each([
    ['caddy:2', 'caddy:2-builder'],
    ['docker.io/library/caddy:2.11.9-alpine', 'caddy:2.11.9-builder'],
    [`caddy:2.11@sha256:${'a'.repeat(64)}`, 'caddy:2.11-builder'],
    ['caddy', 'caddy:2-builder'],
    ['registry.test/me/proxy:2.5', 'caddy:2-builder'],
  ])('%s is compiled by %s', (image, builder) => {
    const stages = proxyDockerfile({ image, plugins: ['cache'] }).match(/^FROM .*/gm);
    expect(stages).toEqual([`FROM ${builder} AS builder`, `FROM ${image}`]);
  });

  test("has pinned plugins, unless the user names a version, and the user's own", () => {
    const plugins = [`${PLUGINS.cache.source}@v0.17.0`, 'cache', 'portal', 'example.test/dns@abcdef0'];
    expect(proxyDockerfile({ plugins }).match(/(?<=--with )\S+/g)).toEqual([
      'example.test/dns@abcdef0',
      'github.com/caddyserver/cache-handler@v0.17.0',
      'github.com/greenpau/caddy-security@v1.1.64',
    ]);
  });

  test('is named for what goes into it, in any order', () => {
    expect(imageOf({ image: 'mine:1' })).toBe('mine:1');
    expect(imageOf({ plugins: ['cache', 'portal'] })).toBe(imageOf({ plugins: ['portal', 'cache'] }));
    const others = [{}, { plugins: ['portal'] }, { image: 'caddy:2.11' }, { builder: 'mine:1' }];
    expect(new Set(others.map((other) => imageOf({ plugins: ['cache'], ...other }))).size).toBe(others.length);
  });

  test.each(['ratelimit', 'example.test/a', 'example.test/a@latest', 'example.test/a@v1 && true', '-a/b@v1'])(
    'the plugin %j is refused',
    (plugin) => {
      expect(check(profileSchema, { domain: 'home.test', proxy: { plugins: [plugin] } }).mistakes).toMatchObject([
        { message: expect.stringContaining('expected rate_limit, cache, portal, or a Go module with a version') },
      ]);
    },
  );
});
