import { spawn } from 'node:child_process';
import { expect, onTestFinished, test } from 'vitest';
import { DOCKERFILE } from '../support/apps.js';
import { Homelab, until } from '../support/homelab.js';
import type { LabHost } from '../support/lab-host.js';
import { ledger, ledgerCode, linesOf, WRECKER } from '../support/ledger.js';
import { startLoad } from '../support/load.js';
import type { Repo } from '../support/repo.js';
import { STORY, shared, spoilsShared, step } from '../support/shared.js';
import { graceful, startSwarm } from '../support/swarm.js';

const PASSWORD = 'a-password-for-the-shop';

const quickly = { update_config: { monitor: '2s' }, rollback_config: { monitor: '1s' } };
const built = { build: '.', restart: 'unless-stopped' };
const environment = { NODE: '{{.Node.Hostname}}', TOKEN: '${PASSWORD}', PRICE: '5$$' };

let lab: Homelab;
let manager: LabHost;
let worker: LabHost;
let swarm: Awaited<ReturnType<typeof startSwarm>>;
/** Three replicas, with a secret and a config. */
let shop: Repo;
/** One task that publishes a port and writes to a mounted folder. */
let wiki: Repo;

const loadOn = (app: Repo, slow = 0) =>
  startLoad(manager.url(app.name), { clients: 6, slow, address: manager.address });
const version = async (app: Repo) => (await manager.text(app.name)).split(' ')[0];
const servicesOf = (app: Repo) =>
  manager.run('docker', 'service', 'ls', '-q', '--filter', `label=davit.app=${app.name}`);
const wikiCompose = (port: number, name = 'web') => ({
  services: {
    [name]: {
      ...built,
      environment: { PORT: port },
      ports: [`8088:${port}`],
      volumes: ['./data:/data'],
      deploy: quickly,
    },
  },
  'x-davit': { sites: [{ service: name, port }] },
});

const fixture = shared(
  async () => {
    [lab, swarm] = await Promise.all([Homelab.create(), startSwarm(3)]);
    ({ manager, worker } = swarm);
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
      'profiles/swarm.yaml': swarm.profile,
      [`secrets/${shop.name}.env`]: `PASSWORD=${PASSWORD}\n`,
    });
    await lab.serve();
    await lab.idle();
  },
  async () => {
    await lab.close();
    await swarm.stop();
  },
);

test('a replicated app runs on both nodes, with its secret and config, and its logs come from both', async () => {
  await fixture.untouched();
  expect(await lab.status(shop.name)).toMatchObject({ state: 'healthy', commit: await shop.git('rev-parse', 'HEAD') });
  expect(await manager.text(shop.name, '/?file=/run/secrets/password')).toBe(PASSWORD);
  expect(await manager.text(shop.name, '/?file=/motd')).toBe('hello');
  expect(await manager.text(shop.name, '/?file=/proc/self/environ')).toContain('PRICE=5$\0');
  expect([...new Set((await lab.ok('logs', shop.name)).trim().split('\n'))].sort()).toEqual([
    'web | v1 on manager with ***',
    'web | v1 on worker with ***',
  ]);
});

test('logs --follow prints from both nodes', async () => {
  const [program, ...args] = lab.program;
  const follower = spawn(program, [...args, 'logs', shop.name, '--follow'], { cwd: lab.folder });
  onTestFinished(() => void follower.kill());
  let printed = '';
  follower.stdout.on('data', (chunk) => {
    printed += chunk;
  });
  for (const node of ['manager', 'worker']) await expect.poll(() => printed).toContain(`web | v1 on ${node} with ***`);
});

test('restart replaces the task that exec reaches, and loses no request', async () => {
  const [hostname, load] = [() => lab.ok('exec', wiki.name, '--', 'cat', '/etc/hostname'), loadOn(wiki)];
  const before = await hostname();
  await lab.ok('restart', wiki.name);
  expect((await load.stop()).lost).toEqual([]);
  expect(await hostname()).not.toBe(before);
});

test('two apps are updated, fail and go back to their first version', STORY, async () => {
  await step(
    'a rolling update loses no request, nor does a renamed service, which waits for its predecessor’s data',
    async () => {
      await shop.commit({ 'server.js': graceful('v2'), motd: 'bye' });
      expect(await lab.ok('plan', shop.name)).toContain('web: rolling update, in which each new task starts before');
      const loads = [loadOn(shop, 2), loadOn(wiki)];
      await lab.webhook(shop);
      await lab.push(wiki, { 'compose.yaml': wikiCompose(3000, 'app') });
      const [{ lost, bodies }, renamed] = await Promise.all(loads.map((load) => load.stop()));

      expect([lost, renamed.lost]).toEqual([[], []]);
      expect(lab.log).toContain('web: stop first, because another service takes over what it uses');
      expect(await manager.run('docker', 'service', 'ls', '--format', '{{.Name}}')).not.toContain(`${wiki.name}_web`);
      expect([...bodies.keys()].sort()).toEqual(['v1 manager', 'v1 worker', 'v2 manager', 'v2 worker']);
      expect(await manager.text(shop.name, '/?file=/motd')).toBe('bye');
      expect((await manager.run('docker', 'config', 'ls', '-q')).split('\n')).toHaveLength(1);
    },
  );

  await step(
    'Swarm takes back a release that crashes, while a service with data changes its port on its own node',
    async () => {
      const good = await shop.git('rev-parse', 'HEAD');
      const loads = [loadOn(shop), loadOn(wiki)];
      await wiki.commit({ 'compose.yaml': wikiCompose(4000, 'app'), 'server.js': graceful('v2') });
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
    },
  );

  await step('rollback brings back the earlier image and config, and heal, stop, start and remove work', async () => {
    const cycle = async () => {
      await manager.run('docker', 'service', 'rm', await servicesOf(wiki));
      await expect.poll(() => lab.log).toContain('Healing, because the Swarm service of app was removed');
      expect(await version(wiki)).toBe('v2');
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
});

test(
  'a failed upgrade is undone with the data on the profile’s node, and so is one that went live',
  STORY,
  async () => {
    const repo = await lab.repo('ledger', ledger({ deploy: quickly }), { profile: 'swarm' });
    const journal = async () => linesOf(await manager.run('cat', `/home/deploy/davit/apps/${repo.name}/data/journal`));
    await lab.ok('deploy', repo.name);
    const load = startLoad(manager.url(repo.name), { clients: 3, pauseMs: 50, address: manager.address });
    await repo.commit({ 'server.js': WRECKER });
    expect((await lab.davit(['deploy', repo.name])).stderr).toContain('Its data is back');
    const { lost, acknowledged } = await load.stop();
    expect([lost, await journal()]).toEqual([[], acknowledged.sort()]);
    await repo.commit({ 'server.js': ledgerCode('v2', 2) });
    await lab.ok('deploy', repo.name);
    await lab.ok('rollback', repo.name, '--data', '--yes');
    expect([await version(repo), await journal()]).toEqual(['v1', acknowledged]);
    await lab.ok('remove', repo.name);
  },
);

test('the app answers through the loss of its worker, and Swarm moves the task', async () => {
  spoilsShared();
  await worker.unplug();
  const load = loadOn(shop);
  const running = () => manager.run('docker', 'ps', '-q', '--filter', `label=davit.app=${shop.name}`);
  await until('the worker’s tasks to move', async () => (await running()).split('\n').length === 3, 120_000, 500);
  const { lost, bodies } = await load.stop();

  expect(lost).toEqual([]);
  expect([...bodies.keys()]).toEqual(['v1 manager']);
  expect(await lab.ok('logs', shop.name)).toContain('v1 on manager');
});
