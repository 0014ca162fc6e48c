import { spawn } from 'node:child_process';
import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { openSqlite } from '../../src/store/sqlite.js';
import { DOCKERFILE } from '../support/apps.js';
import { Homelab, until } from '../support/homelab.js';
import { request } from '../support/http.js';
import { LabHost } from '../support/lab-host.js';
import { ledger, linesOf } from '../support/ledger.js';
import { startLoad } from '../support/load.js';
import { docker, freePort, must } from '../support/processes.js';
import { checkPostgres, importRealApps, OLDER, postgres, postgresApp, psql } from '../support/real-apps.js';
import { STORY, step } from '../support/shared.js';

const password = 'a-password-for-backups';

async function restServer(folder: string, ...options: string[]) {
  const address = `127.0.0.1:${await freePort()}`;
  mkdirSync(folder);
  const server = spawn('restic-rest-server', ['--path', folder, '--listen', address, '--no-auth', ...options], {
    stdio: 'ignore',
  });
  onTestFinished(() => void server.kill());
  await until('rest-server', () => request(`http://${address}/`).catch(() => false));
  return `rest:http://${address}/`;
}

test('PostgreSQL and SQLite are backed up under load, and one command rebuilds the dead server', STORY, async () => {
  const [lab] = await Promise.all([Homelab.create(), importRealApps(OLDER)]);
  onTestFinished(() => lab.close());
  lab.profile.backups = { repository: await restServer(join(lab.folder, 'rest')), password };
  const web = { build: '.', depends_on: { db: { condition: 'service_healthy' } } };
  const shop = await lab.repo('shop', {
    ...{ Dockerfile: DOCKERFILE, 'server.js': postgresApp('shop') },
    'compose.yaml': {
      services: { db: postgres(), web },
      volumes: { pgdata: null },
      networks: { default: { name: `both-${lab.suffix}` } },
    },
  });
  const environment = {
    ...{
      NTFY_LISTEN_HTTP: ':3000',
      NTFY_CACHE_FILE: '/data/cache.db',
      NTFY_CACHE_STARTUP_QUERIES: 'pragma journal_mode = WAL;',
    },
    NTFY_VISITOR_REQUEST_LIMIT_BURST: '${BURST:?}',
  };
  const ntfy = { image: OLDER, command: ['ntfy', 'serve'], environment, expose: [3000], volumes: ['./data:/data'] };
  // It needs the shop's network, and a file that only the server has.
  const alerts = await lab.repo('alerts', {
    'compose.yaml': { services: { ntfy }, networks: { default: { name: `both-${lab.suffix}`, external: true } } },
  });
  lab.save({ [`root/apps/${alerts.name}/.env`]: 'BURST=1000000\n' });
  await lab.ok('deploy', alerts.name);
  const ca = await lab.ok('ca');

  const loads = [lab.url(shop.name), lab.url(alerts.name, '/topic')].map((url) =>
    startLoad(url, { clients: 2, pauseMs: 100 }),
  );
  await until('some writes', () => loads.every(({ tally }) => tally.acknowledged.length > 5));
  const before = loads.map(({ tally }) => [...tally.acknowledged]);
  await lab.ok('backup');
  for (const { lost } of await Promise.all(loads.map((load) => load.stop()))) expect(lost).toEqual([]);

  await step('a drill runs apart from everything', async () => {
    const drilling = lab.ok('drill', shop.name);
    const copies = () => docker('ps', '-q', '--filter', 'label=davit.drill', '--filter', `ancestor=${OLDER}`);
    await until('the copy', copies);
    const [{ HostConfig, Mounts, NetworkSettings }] = JSON.parse(await docker('inspect', await copies()));
    const [network] = JSON.parse(await docker('network', 'inspect', ...Object.keys(NetworkSettings.Networks)));
    expect([HostConfig.PortBindings, network.Internal, Mounts.map(({ Name }) => Name)]).toEqual([
      {},
      true,
      [expect.stringMatching(/^drill-/)],
    ]);
    await drilling;
  });

  await step('all is lost but the config', async () => {
    const base = await lab.proxyName();
    await docker('rm', '-f', ...(await lab.containers()));
    await docker('volume', 'rm', `${shop.name}_pgdata`, `${base}-data`, `${base}-state`);
    await docker('network', 'rm', `both-${lab.suffix}`);
    for (const folder of [lab.root, join(lab.folder, 'data')]) rmSync(folder, { recursive: true });
    expect((await lab.davit(['deploy', shop.name])).stderr).toMatch(/davit restore shop.*--fresh/);
    expect(await lab.containers(shop.name)).toEqual([]);
  });

  await lab.ok('restore', '--all');
  expect((await lab.get(shop.name, '/', { ca })).body).toBe('shop');
  expect(linesOf(await psql(`${shop.name}-db-1`, 'SELECT id FROM writes'))).toEqual(expect.arrayContaining(before[0]));
  await checkPostgres(`${shop.name}-db-1`);
  expect(await lab.status(alerts.name)).toMatchObject({ state: 'healthy' });
  const db = openSqlite(join(lab.root, 'apps', alerts.name, 'data/cache.db'));
  onTestFinished(() => void db.close());
  expect(db.prepare('PRAGMA integrity_check').pluck().all()).toEqual(['ok']);
  expect(db.prepare('SELECT message FROM messages').pluck().all()).toEqual(expect.arrayContaining(before[1]));
});

test('an SFTP repository takes the config too, and a full one leaves the app running', STORY, async () => {
  const [lab, nas] = await Promise.all([
    Homelab.create({ profile: { tls: 'none' } }),
    LabHost.start('nas', '10.99.63.2'),
  ]);
  onTestFinished(async () => void (await Promise.all([lab.close(), nas.stop()])));
  await nas.run('sh', '-ec', 'mkdir /srv/backups; mount -t tmpfs -o size=2m,uid=2000 tmpfs /srv/backups');
  const repository = `sftp:deploy@${nas.address}:/srv/backups/home`;
  lab.profile.backups = { repository, password, ssh: nas.profile().ssh, agent_config: true };
  const repo = await lab.repo('notes', ledger());
  lab.save({ [`secrets/${repo.name}.env`]: 'TOKEN=a-token\n' });
  await lab.ok('deploy', repo.name);
  await lab.ok('backup');
  const dump = [
    'restic',
    '-r',
    '/srv/backups/home',
    '--no-cache',
    'dump',
    '--tag',
    'app=.server',
    'latest',
    `/data/config/secrets/${repo.name}.env`,
  ];
  expect(await must(nas.enter(...dump), { env: { RESTIC_PASSWORD: password } })).toBe('TOKEN=a-token');

  await docker('exec', `${repo.name}-web-1`, 'sh', '-c', 'head -c 3000000 /dev/urandom >/data/big');
  const { code, stderr } = await lab.davit(['backup', repo.name]);
  expect([code, stderr, await lab.text(repo.name)]).toEqual([1, expect.stringContaining('a disk is full'), 'v1']);
  expect(await lab.ok('doctor', '--json').catch(String)).toMatch(/opens, and has 1 backup\b/);
});
