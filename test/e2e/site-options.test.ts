import { once } from 'node:events';
import { connect } from 'node:http2';
import { gunzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import type { Homelab } from '../support/homelab.js';
import { type RequestOptions, request } from '../support/http.js';
import { attempt, docker } from '../support/processes.js';
import { shared } from '../support/shared.js';
import { AWKWARD_HEADERS, createSiteKit } from '../support/site-kit.js';
import { openStream, openWebSocket } from '../support/upstream.js';

let kit: Awaited<ReturnType<typeof createSiteKit>>;
let lab: Homelab;

shared(
  async () => {
    kit = await createSiteKit();
    lab = kit.lab;
    await lab.ok('deploy', kit.app);
  },
  () => kit.close(),
);

/** The request as the upstream saw it. */
const seen = async (host: string, path = '/', options?: RequestOptions) =>
  JSON.parse((await lab.get(host, path, options)).body);
const status = async (host: string, path = '/', options?: RequestOptions) =>
  (await lab.get(host, path, options)).status;
const inProxy = async (...argv: string[]) => docker('exec', await lab.proxyName(), ...argv);
const from = (address: string) => ({ headers: { 'x-forwarded-for': address } });
const as = (user: string, password = 'open sesame') => ({ auth: `${user}:${password}` });

describe('hosts and paths', () => {
  test('aliases serve the site, redirect_from leads to it, and other hosts get a plain 404', async () => {
    for (const host of ['plain', 'alias', 'other.example.test']) expect((await seen(host)).name).toBe('web');
    expect(await lab.get('www.plain.home.test', '/a?b=c')).toMatchObject({
      status: 308,
      headers: { location: lab.url('plain', '/a?b=c') },
    });
    expect(await lab.get('nobody')).toMatchObject({ status: 404, body: 'Not found' });
    expect(await request(`http://nobody.home.test:${lab.ports.http}`)).toMatchObject({
      status: 404,
      body: 'Not found',
    });
  });

  test.each([
    ['/', 'web', '/'],
    ['/api/users?page=2', 'api', '/users?page=2'],
    ['/api/a%2Fb', 'api', '/a%2Fb'],
    ['/api/v1/users', 'web', '/api/v1/users'],
    ['/apiary', 'web', '/apiary'],
    ['/exact', 'api', '/exact'],
    ['/exact/more', 'web', '/exact/more'],
    ['/feed?full=1', 'web', '/feed.xml?full=1'],
    ['/v2/users?page=2', 'api', '/users?page=2'],
    ['/v2/a%3F%7Benv.PATH%7D', 'api', '/a%3F%7Benv.PATH%7D'],
  ])('%s goes to %s as %s', async (path, name, url) => {
    expect(await seen('paths', path)).toMatchObject({ name, url });
  });

  test.each([
    ['/old/a%20b?c=d', 308, '/new/a%20b?c=d'],
    ['/up//example.test', 308, '/example.test'],
    ['/up/%5Cexample.test', 308, '/%5Cexample.test'],
    ['/code', 302, 'https://git.example.test/?tab=code'],
  ])('%s redirects with %i to %s', async (path, code, location) => {
    expect(await lab.get('paths', path)).toMatchObject({ status: code, headers: { location } });
  });

  test('something that is no container gets a site with the same options, unless it is disabled', async () => {
    expect(await lab.get('nas')).toMatchObject({ body: 'nas as nas.lan', headers: { 'x-robots-tag': 'none' } });
    expect(await status('retired')).toBe(404);
  });
});

describe('streams and uploads', () => {
  test('a WebSocket passes', async () => {
    const socket = await openWebSocket(lab.url('plain'));
    expect(await socket.ask()).toBe('ok');
    socket.close();
  });

  test.each([
    ['server-sent events', 'plain', 'type=text/event-stream'],
    ['with streaming, parts of a body of known length', 'tuned', 'length=9'],
  ])('%s arrive before the response ends', async (_name, host, query) => {
    const stream = await openStream(lab.url(host, `/stream?${query}`), { 'accept-encoding': 'gzip' });
    expect(stream.first).toBe('first');
    await lab.get(host, '/finish');
    expect(await stream.rest()).toBe('last');
  });

  test('gRPC streams both ways and keeps its trailers', async () => {
    const session = connect(`https://127.0.0.1:${lab.ports.https}`, {
      servername: 'grpc.home.test',
      rejectUnauthorized: false,
    });
    const call = session.request({
      ':method': 'POST',
      ':authority': 'grpc.home.test',
      'content-type': 'application/grpc',
      te: 'trailers',
    });
    for (const message of ['one', 'two']) {
      call.write(message);
      expect(String((await once(call, 'data'))[0])).toBe(message);
    }
    expect((await once(call.end(), 'trailers'))[0]).toMatchObject({ 'grpc-status': '0' });
    session.close();
  });

  test('an upload has no limit unless max_body sets one', async () => {
    const upload = (size: number) => ({ method: 'POST', body: Buffer.alloc(size) });
    expect((await seen('plain', '/', upload(64e6))).size).toBe(64e6);
    expect((await seen('tuned', '/', upload(1e6))).size).toBe(1e6);
    expect(await status('tuned', '/', upload(1e6 + 1))).toBe(413);
  });

  test.each(['GET', 'POST'])('a %s that outlasts its timeout gets 504, and is sent only once', async (method) => {
    expect(await status('hasty', '/silent', { method })).toBe(504);
    // By another site of the same service, as this answer must not be held to the short timeout.
    expect((await lab.get('plain', '/finish')).headers['x-finished']).toBe('1');
  });
});

describe('headers', () => {
  test("the upstream gets the client's host and address, as a trusted proxy reports it", async () => {
    const { headers } = await seen('plain', '/', {
      headers: { 'x-forwarded-for': '10.9.9.9, 203.0.113.7', 'x-real-ip': '10.9.9.9' },
    });
    expect(headers).toMatchObject({
      host: `plain.home.test:${lab.ports.https}`,
      'x-real-ip': '203.0.113.7',
      'x-forwarded-proto': 'https',
    });
  });

  test('request headers are set and removed', async () => {
    const { headers } = await seen('tuned', '/', { headers: { cookie: 'a=b', 'x-tenant': 'other' } });
    expect(headers).toMatchObject({ host: 'inner.test', 'x-tenant': '{the home}' });
    expect(headers.cookie).toBeUndefined();
  });

  test("security headers are there by default, and give way to the app's own", async () => {
    const defaults = {
      'strict-transport-security': 'max-age=31536000',
      'x-content-type-options': 'nosniff',
      'x-frame-options': 'SAMEORIGIN',
      'referrer-policy': 'strict-origin-when-cross-origin',
    };
    expect((await lab.get('plain')).headers).toMatchObject(defaults);
    expect((await lab.get('spa')).headers).toMatchObject(defaults);
    expect((await lab.get('plain', '/?frame=DENY')).headers).toMatchObject({ ...defaults, 'x-frame-options': 'DENY' });
    expect(Object.keys((await lab.get('bare')).headers).filter((name) => name in defaults)).toEqual([]);
  });

  test.each([
    ['locked', '/', 401],
    ['office', '/', 403],
    ['files', '/missing', 404],
    ['tls-unknown', '/', 502],
    ['www.plain.home.test', '/', 308],
  ])('what Caddy itself answers for %s%s, a %i, has the security headers', async (host, path, code) => {
    expect(await lab.get(host, path)).toMatchObject({
      status: code,
      headers: { 'strict-transport-security': 'max-age=31536000', 'x-content-type-options': 'nosniff' },
    });
  });

  test("an error has the site's own security headers and no other, and a fault is still logged", async () => {
    const refused = await lab.get('tuned', '/', { method: 'POST', body: Buffer.alloc(1_000_001) });
    expect(refused).toMatchObject({
      status: 413,
      headers: {
        'strict-transport-security': 'max-age=2592000; includeSubDomains; preload',
        'x-frame-options': 'DENY',
      },
    });
    expect(refused.headers['x-robots-tag']).toBeUndefined();
    expect(await status('tls-unknown', '/logged')).toBe(502);
    const log = async () => (await attempt(['docker', 'logs', await lab.proxyName()])).stderr;
    await expect.poll(log).toMatch(/"level":"error".*"uri":"\/logged".*certificate/);
  });

  test("a site's own headers replace and remove the app's", async () => {
    const { headers } = await lab.get('tuned', '/?frame=SAMEORIGIN');
    expect(headers).toMatchObject({
      'x-robots-tag': 'noindex',
      'x-frame-options': 'DENY',
      'strict-transport-security': 'max-age=2592000; includeSubDomains; preload',
    });
    expect(headers['x-powered-by']).toBeUndefined();
  });

  test('responses are compressed unless the site says no', async () => {
    const encoding = async (host: string, accepted: string) =>
      (await lab.get(host, '/big?type=text/plain', { headers: { 'accept-encoding': accepted } })).headers[
        'content-encoding'
      ];
    expect([
      await encoding('plain', 'gzip, zstd'),
      await encoding('plain', 'gzip'),
      await encoding('tuned', 'gzip'),
    ]).toEqual(['zstd', 'gzip', undefined]);
  });

  test('CORS answers listed origins only, and a preflight needs no password', async () => {
    const origin = 'https://app.example.test';
    const preflight = (site: string) =>
      lab.get('locked', '/', { method: 'OPTIONS', headers: { origin: site, 'access-control-request-method': 'PUT' } });
    const allowed = { 'access-control-allow-origin': origin, 'access-control-allow-credentials': 'true' };
    expect(await preflight(origin)).toMatchObject({
      status: 204,
      headers: { ...allowed, 'access-control-allow-methods': 'GET, PUT', 'access-control-max-age': '600' },
    });
    expect((await lab.get('locked', '/', { ...as('guest'), headers: { origin } })).headers).toMatchObject({
      ...allowed,
      vary: 'Origin',
    });
    expect(await lab.get('locked', '/', { headers: { origin } })).toMatchObject({ status: 401, headers: allowed });
    expect(Object.keys((await preflight('https://other.test')).headers).join()).not.toContain('access-control');
    expect((await lab.get('bare', '/', { headers: { origin } })).headers['access-control-allow-origin']).toBe('*');
  });

  test('quotes, braces and placeholders from a repo arrive as text, both ways', async () => {
    const utf8 = (headers: object) =>
      Object.fromEntries(
        Object.entries(headers).map(([name, value]) => [name, Buffer.from(value, 'latin1').toString()]),
      );
    const { headers, body } = await lab.get('text');
    expect(utf8(headers)).toMatchObject(AWKWARD_HEADERS);
    expect(utf8(JSON.parse(body).headers)).toMatchObject(AWKWARD_HEADERS);
  });
});

test('an HTTPS upstream is verified, by its own CA and name, unless the site says not to', async () => {
  expect(await seen('tls-trusted')).toMatchObject({
    sni: 'inner.test',
    headers: { host: `tls-trusted.home.test:${lab.ports.https}` },
  });
  expect((await seen('tls-skipped')).sni).toBe('tls-skipped.home.test');
  expect(await Promise.all([status('tls-unknown'), status('tls-misnamed')])).toEqual([502, 502]);
});

describe('who gets in', () => {
  test('a password guards the site, and a narrower one its path', async () => {
    expect([
      await status('locked'),
      await status('locked', '/', as('guest', 'guess')),
      await status('locked', '/', as('guest')),
    ]).toEqual([401, 401, 200]);
    expect([await status('locked', '/admin/a', as('guest')), await status('locked', '/admin/a', as('admin'))]).toEqual([
      401, 200,
    ]);
    expect(await status('half-locked')).toBe(200);
    for (const path of ['/admin', '/admin/a', '/ADMIN/a', '//admin/a', '/%61dmin/a', '/b/../admin/a', '/a'])
      expect([path, await status('half-locked', '/', { path })]).toEqual([path, 401]);
  });

  test('a login portal decides, and only it can name the user', async () => {
    const forged = { 'remote-user': 'root', remote_user: 'root', 'remote-groups': 'root' };
    expect(await lab.get('sso', '/a?b', { headers: forged })).toMatchObject({
      status: 302,
      headers: { location: `/login?from=sso.home.test:${lab.ports.https}/a?b` },
    });
    const admitted = await seen('sso', '/', {
      method: 'POST',
      body: 'abc',
      headers: { ...forged, cookie: 'session=good' },
    });
    expect(admitted).toMatchObject({ name: 'web', size: 3, headers: { 'remote-user': 'admin' } });
    expect(JSON.stringify([admitted, await seen('sso', '/public/a', { headers: forged })])).not.toContain('root');
  });

  test("private means the LAN, and never another app or Docker's gateway", async () => {
    expect(await lab.text('plain', `/visit?proxy=${await lab.proxyName()}&host=lan.home.test`)).toBe('403');
    expect([await status('lan', '/', from('192.168.1.5')), await status('lan', '/', from('203.0.113.7'))]).toEqual([
      200, 403,
    ]);
    expect((await seen('plain')).headers['x-real-ip']).toMatch(/^10\./);
    expect(await status('lan')).toBe(403);
  });

  test('a list of ranges lets in those alone', async () => {
    const clients = ['198.51.100.9', '2001:db8::9', '192.168.1.5'];
    expect(await Promise.all(clients.map((client) => status('office', '/', from(client))))).toEqual([200, 200, 403]);
  });

  test('the access log is JSON, and holds no credentials', async () => {
    await lab.get('tuned', '/logged', { headers: { ...from('203.0.113.7').headers, authorization: 'Bearer hunter2' } });
    const entry = async () =>
      (await inProxy('cat', '/davit/logs/tuned.home.test.log')).split('\n').find((line) => line.includes('/logged'));
    await expect.poll(entry).toBeDefined();
    expect(JSON.parse((await entry()) ?? '')).toMatchObject({
      status: 200,
      request: { client_ip: '203.0.113.7', headers: { Authorization: ['REDACTED'] } },
    });
  });
});

describe('static sites', () => {
  test('a single-page app falls back to its index, beside an API', async () => {
    expect(await lab.get('spa', '/some/page')).toMatchObject({
      body: 'home',
      headers: { 'cache-control': 'no-cache' },
    });
    expect(await lab.text('spa', '/.well-known/security.txt')).toBe('contact');
    expect(await seen('spa', '/api/users')).toMatchObject({ name: 'api', url: '/api/users' });
  });

  test('fingerprinted files are cached for good, and come precompressed', async () => {
    const gzip = { headers: { 'accept-encoding': 'gzip' } };
    const { headers, bytes } = await lab.get('spa', '/assets/app.js', gzip);
    expect([headers['cache-control'], String(gunzipSync(bytes))]).toEqual([
      'public, max-age=31536000, immutable',
      'script, packed',
    ]);
    expect((await lab.get('spa', '/assets/gone.js')).headers['cache-control']).toBe('no-cache');
    expect(await lab.get('files', '/www/assets/app.js', gzip)).toMatchObject({
      body: 'script',
      headers: { 'cache-control': 'max-age=60' },
    });
  });

  test('a folder is listed, and what is private is neither listed nor served', async () => {
    const listed = await seen('files', '/', { headers: { accept: 'application/json' } });
    expect(listed.map(({ name }: { name: string }) => name).sort()).toEqual([
      'php/',
      'server.js',
      'templates/',
      'tls/',
      'www/',
    ]);
    for (const path of [
      '/.git/config',
      '/.env',
      '/prod.env',
      '/compose.yaml',
      '/www/settings.txt',
      '/www/hosts.txt',
      '/../../Caddyfile',
    ])
      expect([path, await status('files', '/', { path })]).toEqual([path, 404]);
  });

  test.each([
    ['/', '/var/www/index.php', ''],
    ['/posts/1?a=b', '/var/www/index.php', ''],
    ['/admin/', '/var/www/admin/index.php', ''],
    ['/index.php/feed', '/var/www/index.php', '/feed'],
    ['/style.css/x.php', '/var/www/index.php', ''],
  ])('PHP runs %s as %s', async (path, SCRIPT_FILENAME, PATH_INFO) => {
    const parameters = await seen('php', path);
    expect({ PATH_INFO: '', ...parameters }).toMatchObject({
      SCRIPT_FILENAME,
      PATH_INFO,
      REQUEST_URI: path,
      HTTPS: 'on',
    });
  });

  test("PHP's other files are served, and its source never is", async () => {
    expect(await lab.text('php', '/style.css')).toBe('style');
    expect((await lab.get('php', '/admin?a=b')).headers.location).toBe(lab.url('php', '/admin/?a=b'));
    for (const path of ['/Upper.PHP', '/index.php/', '/index.php.', '/index.php%20', '/admin/index.php/.'])
      expect(await lab.text('php', path)).not.toContain('source');
  });
});

describe('templates', () => {
  test("a preset, a snippet and the user's own template each take effect, and one in the repo does not", async () => {
    expect(await lab.get('cloud', '/.well-known/caldav')).toMatchObject({
      status: 301,
      headers: { location: '/remote.php/dav/' },
    });
    expect([await lab.text('raw', '/ping'), (await seen('raw')).name]).toEqual(['pong from raw.home.test', 'web']);
    expect(await lab.get('sign')).toMatchObject({ status: 503, body: 'Back at {time.now}' });
    expect((await lab.get('plain')).headers['x-from-repo']).toBeUndefined();
  });

  test('davit render prints the live Caddyfile without its secrets, and caddy fmt would change nothing', async () => {
    const live = await inProxy('cat', '/davit/Caddyfile');
    expect(live).toContain(kit.hash);
    expect((await lab.ok('render')).trim()).toBe(
      live.replaceAll(`"${kit.hash}"`, '***').replaceAll('"\\{the home\\}"', '***'),
    );
    // Unlike Caddy's parser, its formatter loses its place at a backtick inside quotes.
    const usual = 'grep -v x-text- /davit/Caddyfile';
    expect(await inProxy('sh', '-c', `${usual} | caddy fmt -`)).toBe(await inProxy('sh', '-c', usual));
  });
});
