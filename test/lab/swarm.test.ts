import { type ChildProcess, spawn } from 'node:child_process';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { DOCKERFILE } from '../support/apps.js';
import { Homelab, until } from '../support/homelab.js';
import { request } from '../support/http.js';
import { LabHost } from '../support/lab-host.js';
import { startLoad } from '../support/load.js';
import type { Repo } from '../support/repo.js';

const REGISTRY = '10.99.3.1:5000';
const PASSWORD = 'a-password-for-the-shop';

/** Answers with its version and node, and lets its requests finish when it is told to stop. */
const graceful = (version: string, before = '') => `
${before}
const server = require('node:http').createServer((request, response) => {
  const query = new URL(request.url, 'http://app').searchParams;
  const text = query.has('file') ? require('node:fs').readFileSync(query.get('file')) : '${version} ' + process.env.NODE;
  request.resume().on('end', () => setTimeout(() => response.end(text), Number(query.get('delay'))));
}).listen(Number(process.env.PORT ?? 3000), () => console.log('${version} on', process.env.NODE, 'with', process.env.TOKEN));
process.on('SIGTERM', () => server.close(() => process.exit(0)));
`;
const quickly = { update_config: { monitor: '2s' }, rollback_config: { monitor: '1s' } };
const built = { build: '.', restart: 'unless-stopped' };
const environment = { NODE: '{{.Node.Hostname}}', TOKEN: '${PASSWORD}', PRICE: '5$$' };

let lab: Homelab;
let manager: LabHost;
let worker: LabHost;
let registry: ChildProcess;
/** Three replicas, with a secret and a config. */
let shop: Repo;
/** One task that writes to a mounted folder. */
let wiki: Repo;

const loadOn = (app: Repo, slow = 0) =>
  startLoad(manager.url(app.name), { clients: 6, slow, address: manager.address });
const version = async (app: Repo) => (await manager.text(app.name)).split(' ')[0];
const servicesOf = (app: Repo) =>
  manager.run('docker', 'service', 'ls', '-q', '--filter', `label=davit.app=${app.name}`);
const wikiCompose = (port: number) => ({
  services: { web: { ...built, environment: { PORT: port }, volumes: ['./data:/data'], deploy: quickly } },
  'x-davit': { sites: [{ service: 'web', port }] },
});

beforeAll(async () => {
  const daemon = { 'insecure-registries': [REGISTRY] };
  [lab, manager, worker] = await Promise.all([
    Homelab.create(),
    LabHost.start('manager', '10.99.3.2', daemon),
    LabHost.start('worker', '10.99.3.3', daemon),
  ]);
  const storage = { filesystem: { rootdirectory: join(lab.folder, 'registry') } };
  lab.save({ 'registry.yaml': { version: '0.1', storage, http: { addr: REGISTRY } } });
  registry = spawn('docker-registry', ['serve', join(lab.folder, 'registry.yaml')], { stdio: 'ignore' });
  await until('the registry', () => request(`http://${REGISTRY}/v2/`, { address: '10.99.3.1' }).catch(() => false));
  await manager.run('docker', 'swarm', 'init', '--advertise-addr', manager.address);
  const token = await manager.run('docker', 'swarm', 'join-token', '-q', 'worker');
  await worker.run('docker', 'swarm', 'join', '--token', token, manager.address);

  const web = {
    ...built,
    environment,
    secrets: ['password'],
    configs: [{ source: 'motd', target: '/motd' }],
    mem_limit: '512m',
    cpus: 1,
    tmpfs: ['/scratch'],
    extra_hosts: ['printer:192.0.2.7'],
    deploy: { replicas: 3, ...quickly },
  };
  const compose = {
    services: { web },
    secrets: { password: { environment: 'PASSWORD' } },
    configs: { motd: { file: 'motd' } },
  };
  const files = { Dockerfile: DOCKERFILE, 'server.js': graceful('v1') };
  shop = await lab.repo('shop', { ...files, 'compose.yaml': compose, motd: 'hello' }, { profile: 'swarm' });
  wiki = await lab.repo('wiki', { ...files, 'compose.yaml': wikiCompose(3000) }, { profile: 'swarm' });
  lab.save({
    'profiles/swarm.yaml': manager.profile({ orchestrator: 'swarm', registry: `${REGISTRY}/homelab` }),
    [`secrets/${shop.name}.env`]: `PASSWORD=${PASSWORD}\n`,
  });
  await lab.serve();
  await lab.idle();
});
afterAll(async () => {
  await lab.close();
  registry.kill();
  await Promise.all([manager.stop(), worker.stop()]);
});

test('a replicated app runs on both nodes, with its secret and config, and its logs come from both', async () => {
  expect(await lab.status(shop.name)).toMatchObject({ state: 'healthy', commit: await shop.git('rev-parse', 'HEAD') });
  expect(await manager.text(shop.name, '/?file=/run/secrets/password')).toBe(PASSWORD);
  expect(await manager.text(shop.name, '/?file=/motd')).toBe('hello');
  expect(await manager.text(shop.name, '/?file=/proc/self/environ')).toContain('PRICE=5$\0');
  expect([...new Set((await lab.ok('logs', shop.name)).trim().split('\n'))].sort()).toEqual([
    'web | v1 on manager with ***',
    'web | v1 on worker with ***',
  ]);
});

test('a rolling update loses no request, and plan tells of it beforehand', async () => {
  await shop.commit({ 'server.js': graceful('v2'), motd: 'bye' });
  expect(await lab.ok('plan', shop.name)).toContain('web: rolling update, in which each new task starts before');
  const load = loadOn(shop, 2);
  await lab.webhook(shop);
  await lab.idle();
  const { lost, bodies } = await load.stop();

  expect(lost).toEqual([]);
  expect([...bodies.keys()].sort()).toEqual(['v1 manager', 'v1 worker', 'v2 manager', 'v2 worker']);
  expect(await manager.text(shop.name, '/?file=/motd')).toBe('bye');
  expect((await manager.run('docker', 'config', 'ls', '-q')).split('\n')).toHaveLength(1);
});

test('Swarm takes back a release that crashes, while a service with data changes its port on its own node', async () => {
  const good = await shop.git('rev-parse', 'HEAD');
  const loads = [loadOn(shop), loadOn(wiki)];
  await wiki.commit({ 'compose.yaml': wikiCompose(4000), 'server.js': graceful('v2') });
  await lab.webhook(wiki);
  await lab.push(shop, { 'server.js': graceful('v3', 'throw new Error("no such table");') });
  const tallies = await Promise.all(loads.map((load) => load.stop()));
  expect(tallies.map(({ lost }) => lost)).toEqual([[], []]);

  expect([await version(shop), await version(wiki)]).toEqual(['v2', 'v2']);
  expect(await lab.status(shop.name)).toMatchObject({ state: 'outdated', commit: good });
  const [{ error }] = lab.query(`SELECT error FROM releases WHERE state = 'failed'`);
  expect(error).toMatch(/^web failed .* Swarm rolled it back.*no such table/s);
  expect(await manager.has(`/home/deploy/davit/apps/${wiki.name}/data`)).toBe(true);
  expect(await worker.run('docker', 'ps', '-aq', '--filter', `label=davit.app=${wiki.name}`)).toBe('');
});

test('rollback brings back the earlier image and config, and stop, start and remove work', async () => {
  const cycle = async () => {
    await lab.ok('stop', wiki.name);
    expect([(await manager.get(wiki.name)).status, await servicesOf(wiki)]).toEqual([503, '']);
    await lab.ok('start', wiki.name);
    expect(await version(wiki)).toBe('v2');
    await lab.ok('remove', wiki.name);
  };
  await Promise.all([lab.ok('rollback', shop.name), cycle()]);
  expect([await version(shop), await manager.text(shop.name, '/?file=/motd')]).toEqual(['v1', 'hello']);
  expect(await servicesOf(wiki)).toBe('');
  expect(await manager.run('docker', 'network', 'ls')).not.toContain(wiki.name);
  expect(await manager.has(`/home/deploy/davit/apps/${wiki.name}/data`)).toBe(true);
});

test('the app answers through the loss of its worker, and Swarm moves the task', async () => {
  await worker.unplug();
  const load = loadOn(shop);
  const running = () => manager.run('docker', 'ps', '-q', '--filter', `label=davit.app=${shop.name}`);
  await until('the worker’s tasks to move', async () => (await running()).split('\n').length === 3, 120_000, 500);
  const { lost, bodies } = await load.stop();

  expect(lost).toEqual([]);
  expect([...bodies.keys()]).toEqual(['v1 manager']);
  expect(await lab.ok('logs', shop.name)).toContain('v1 on manager');
});
