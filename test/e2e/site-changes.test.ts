import { once } from 'node:events';
import { createServer } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { mounted } from '../support/apps.js';
import { Homelab } from '../support/homelab.js';
import { startLoad } from '../support/load.js';
import { docker, freePort } from '../support/processes.js';
import type { Repo } from '../support/repo.js';
import { STORY, shared, spoilsShared, step } from '../support/shared.js';
import { openStream, openWebSocket, UPSTREAM } from '../support/upstream.js';

let lab: Homelab;
let pool: Repo;
let chat: Repo;
let docs: Repo;

const POOL_SITES = [
  { host: 'turns' },
  { host: 'weighted', load_balancing: { weights: [4, 1, 1] } },
  { host: 'least', load_balancing: { policy: 'least_conn' } },
  { host: 'sticky', load_balancing: { policy: 'ip_hash' } },
  { host: 'random', load_balancing: { policy: 'random' } },
  { host: 'active', health_check: { path: '/health', interval: '250ms' } },
  { host: 'passive', health_check: { max_fails: 1, fail_duration: '1m' } },
];
const appWith = (web: object, sites: object[]) => ({
  'server.js': UPSTREAM,
  'compose.yaml': { services: { web: mounted(web) }, 'x-davit': { sites } },
});
const poolApp = (VERSION: string) => appWith({ deploy: { replicas: 3 }, environment: { VERSION } }, POOL_SITES);
// With its volume, chat is held while it is replaced. It is ready only once /data/go exists or WAIT is unset.
const chatApp = (site: object = {}, environment: object = {}) =>
  appWith(
    {
      environment: { VERSION: 'v1', ...environment },
      volumes: ['./data:/data'],
      healthcheck: { test: 'test -z "$$WAIT" -o -e /data/go' },
    },
    [{ host: 'chat', ...site }],
  );
const docsSite = (site: object = {}) => ({
  'compose.yaml': { 'x-davit': { sites: [{ host: 'docs', static: 'public', ...site }] } },
});
const docsApp = (version: string) => ({
  'public/index.html': version,
  [`public/${version}/page.html`]: version,
  ...docsSite(),
});
const versionOf = async (host: string) => JSON.parse(await lab.version(host)).version;

shared(
  async () => {
    lab = await Homelab.create({ profile: { tls: 'none' } });
    pool = await lab.repo('pool', poolApp('v1'));
    chat = await lab.repo('chat', chatApp());
    docs = await lab.repo('docs', docsApp('v1'));
    await lab.serve();
    await lab.idle();
  },
  () => lab.close(),
);

describe('replicas', () => {
  /** How many of so many requests each replica answered, most first. */
  async function spread(host: string, requests: number) {
    const counts = new Map<unknown, number>();
    for (let sent = 0; sent < requests; sent++) {
      const { headers, status } = await lab.get(host);
      expect(status).toBe(200);
      counts.set(headers['x-name'], (counts.get(headers['x-name']) ?? 0) + 1);
    }
    return [...counts.values()].sort((a, b) => b - a);
  }
  const cheerUp = async () => {
    for (let replica = 0; replica < 3; replica++) await lab.get('turns', '/mood?is=well');
  };

  test('share requests by each policy', async () => {
    expect(await spread('turns', 12)).toEqual([4, 4, 4]);
    expect(await spread('weighted', 12)).toEqual([8, 2, 2]);
    expect(await spread('sticky', 12)).toEqual([12]);
    expect(await spread('random', 60)).toHaveLength(3);
    const open = [await openStream(lab.url('least', '/stream')), await openStream(lab.url('least', '/stream'))];
    expect(await spread('least', 12)).toEqual([12]);
    for (let replica = 0; replica < 3; replica++) await lab.get('turns', '/finish');
    expect(await Promise.all(open.map((stream) => stream.rest()))).toEqual(['last', 'last']);
  });

  test('are skipped while they fail an active check', async () => {
    await lab.get('turns', '/mood?is=sick');
    await expect.poll(() => spread('active', 12)).toEqual([6, 6]);
    await cheerUp();
    await expect.poll(() => spread('active', 12)).toEqual([4, 4, 4]);
  });

  test('switch with no request lost', async () => {
    const loads = ['turns', 'active'].map((host) => startLoad(lab.url(host), { clients: 4 }));
    await lab.push(pool, poolApp('v2'));
    for (const { lost, bodies } of await Promise.all(loads.map((load) => load.stop()))) {
      expect(lost).toEqual([]);
      expect(new Set([...bodies.keys()].map((body) => JSON.parse(body).version))).toEqual(new Set(['v1', 'v2']));
    }
    expect(await spread('turns', 12)).toEqual([4, 4, 4]);
  });

  test('are skipped after a failed request, which another replica answers', async () => {
    await lab.get('turns', '/mood?is=rude');
    expect(await spread('passive', 12)).toHaveLength(2);
    await cheerUp();
    expect(await spread('passive', 12)).toHaveLength(2);
  });
});

test('with no trusted proxy, a client cannot choose its address', async () => {
  const { headers } = JSON.parse(
    (await lab.get('chat', '/', { headers: { 'x-forwarded-for': '203.0.113.7', 'x-real-ip': '203.0.113.7' } })).body,
  );
  expect(headers['x-real-ip']).toMatch(/^[\d.]+$/);
  expect(JSON.stringify(headers)).not.toContain('203.0.113.7');
});

test('a static site has no container, and changes in one step', async () => {
  const seen: string[] = [];
  let pushed = false;
  const reading = (async () => {
    while (!pushed) seen.push(await lab.text('docs'));
  })();
  const pushing = lab.push(docs, { ...docsApp('v2'), 'public/v1': null }).finally(() => {
    pushed = true;
  });
  await Promise.all([reading, pushing]);
  expect([...seen, await lab.text('docs')].filter((body, index, all) => body !== all[index - 1])).toEqual(['v1', 'v2']);
  expect([(await lab.get('docs', '/v1/page.html')).status, await lab.text('docs', '/v2/page.html')]).toEqual([
    404,
    'v2',
  ]);
  expect(await lab.containers(docs.name)).toEqual([]);
  expect(await lab.status(docs.name)).toMatchObject({ state: 'healthy' });
});

test("a site change cuts no request in flight, and no other app's WebSocket", async () => {
  const [socket, stream] = await Promise.all([openWebSocket(lab.url('chat')), openStream(lab.url('chat', '/stream'))]);
  const load = startLoad(lab.url('turns'), { clients: 6, pauseMs: 0 });
  for (const version of ['a', 'b']) {
    await lab.push(docs, docsSite({ headers: { 'X-Version': version } }));
    expect((await lab.get('docs')).headers['x-version']).toBe(version);
  }
  expect((await load.stop()).lost).toEqual([]);
  await lab.get('chat', '/finish');
  expect([await socket.ask(), await stream.rest()]).toEqual(['ok', 'last']);
  socket.close();
});

test("a request that is held for one app waits on through another's site change", async () => {
  const [before] = await lab.containers(chat.name);
  await chat.commit(chatApp({}, { WAIT: 'yes', VERSION: 'v2' }));
  await lab.webhook(chat);
  const running = () => docker('ps', '-q', '--no-trunc', '--filter', `label=davit.app=${chat.name}`);
  await expect.poll(async () => ![before, ''].includes(await running())).toBe(true);
  const held = lab.get('chat', '/', { method: 'POST', body: 'abc' });
  await docs.commit(docsSite({ headers: { 'X-Version': 'c' } }));
  await lab.webhook(docs);
  await expect.poll(async () => (await lab.get('docs')).headers['x-version']).toBe('c');
  await docker('exec', await running(), 'touch', '/data/go');
  expect((await held).status).toBe(200);
  expect(JSON.parse((await held).body)).toMatchObject({ version: 'v2', size: 3 });
  await lab.idle();
});

test.each([
  [{ snippet: 'no_such_directive' }, /Caddy refuses the site: .*no_such_directive/],
  [{ rate_limit: { events: 5 } }, /needs the Caddy plugin .*caddy-ratelimit.*davit proxy dockerfile/],
  [{ portal: true }, /uses portal\. Add a portal to the profile/],
])('the bad site %j fails its own app alone, before a container is replaced', async (site, reason) => {
  const [containers, live] = [await lab.containers(), await versionOf('chat')];
  const version = Object.keys(site)[0];
  await Promise.all([
    chat.commit(chatApp(site, { VERSION: 'bad' })),
    docs.commit(docsSite({ headers: { 'X-Version': version } })),
  ]);
  await Promise.all([lab.webhook(chat), lab.webhook(docs)]);
  await lab.idle();
  expect(await lab.status(chat.name)).toMatchObject({ state: 'outdated', reason: expect.stringMatching(reason) });
  expect(await lab.containers()).toEqual(containers);
  expect(await versionOf('chat')).toBe(live);
  expect((await lab.get('docs')).headers['x-version']).toBe(version);
});

describe('a new image or port for the proxy', () => {
  async function deployWith(proxy: object) {
    const usual = lab.profile.proxy as object;
    lab.profile.proxy = { ...usual, ...proxy };
    lab.save();
    const { stdout, stderr } = await lab.davit(['deploy', docs.name]);
    lab.profile.proxy = usual;
    return stdout + stderr;
  }

  test('is taken only if it works', STORY, async () => {
    spoilsShared();
    await lab.stopAgent();
    const [page, version] = [await lab.version('docs'), await versionOf('turns')];
    await step('falls back to the earlier proxy where the new one does not start', async () => {
      const containers = await lab.containers();
      const port = await freePort();
      const taken = createServer().listen(port, '127.0.0.1');
      onTestFinished(() => void taken.close());
      await once(taken, 'listening');
      for (const [proxy, cause] of [
        [{ image: 'busybox:latest' }, 'caddy'],
        [{ http_port: port }, 'Free the port'],
      ] as const) {
        expect(await deployWith(proxy)).toMatch(new RegExp(`the earlier one serves on.*${cause}`));
        expect([await lab.text('docs'), (await lab.get('chat')).status]).toEqual([page, 200]);
        expect(await lab.containers()).toEqual(containers);
      }
    });

    await step('takes over every site where it starts', async () => {
      const image = `caddy-${lab.suffix}:2`;
      await docker('tag', 'caddy:2', image);
      lab.ports.http = await freePort();
      expect(await deployWith({ image, http_port: lab.ports.http })).toContain("The proxy's image or ports changed");
      expect([await lab.text('docs'), await versionOf('turns')]).toEqual([page, version]);
      expect(await docker('inspect', '--format', '{{.Config.Image}}', await lab.proxyName())).toBe(image);
    });
  });
});

test('a login portal that no app is gets a warning, with the likely name', async () => {
  const typo = docs.name.replace('docs', 'dcos');
  const repo = await lab.repo('guarded', appWith({}, [{ forward_auth: { app: typo } }]));
  const { code, stdout, stderr } = await lab.davit(['deploy', repo.name]);
  expect([code, stdout + stderr]).toEqual([
    0,
    expect.stringMatching(`names "${typo}", and home has no such app.*${docs.name}`),
  ]);
});
