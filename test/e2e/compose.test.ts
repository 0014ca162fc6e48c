import { describe, expect, test } from 'vitest';
import { DOCKERFILE, mounted, mountedApp, server } from '../support/apps.js';
import { example } from '../support/examples.js';
import { Homelab } from '../support/homelab.js';
import { startLoad } from '../support/load.js';
import { docker, freePort } from '../support/processes.js';
import type { Repo } from '../support/repo.js';
import { STORY, shared, step } from '../support/shared.js';

let lab: Homelab;
shared(
  async () => {
    lab = await Homelab.create({ profile: { tls: 'none' } });
    await lab.serve();
  },
  () => lab.close(),
);

test('a repo with only a Dockerfile deploys', async () => {
  const repo = await lab.repo('bare', { Dockerfile: DOCKERFILE, 'server.js': server('bare') });
  await lab.ok('deploy', repo.name);
  expect(await lab.text(repo.name)).toBe('bare');
});

test('override, include, extends, anchors, profiles, name, container_name and an external network work together', async () => {
  const [network, name] = [`outside-${lab.suffix}`, `named_${lab.suffix}`];
  await docker('network', 'create', '--subnet', '10.209.255.0/28', network);
  const repo = await lab.repo('written', {
    'server.js': server('written'),
    'base.yaml': { services: { base: mounted() } },
    'parts/db.yaml': {
      services: {
        db: {
          extends: { file: '../base.yaml', service: 'base' },
          container_name: `db-${lab.suffix}`,
          environment: { VERSION: 'own db' },
        },
      },
    },
    'docker-compose.yml': `name: ${name}
include: [parts/db.yaml]
x-common: &common
  environment: { FROM_ANCHOR: "yes" }
services:
  web:
    <<: *common
    extends: { file: base.yaml, service: base }
    networks: [default, ${network}]
  debug: { image: busybox, profiles: [debug] }
networks:
  ${network}: { external: true }
x-davit: { sites: [{ service: web }] }
`,
    'docker-compose.override.yml': { services: { web: { environment: { FROM_OVERRIDE: 'yes' } } } },
  });
  const other = await lab.repo('other', {
    'server.js': server('other'),
    'compose.yml': {
      services: { web: mounted(), db: mounted({ environment: { VERSION: 'other db' } }) },
      'x-davit': { sites: [{ service: 'web' }, { host: `db-${lab.suffix}`, service: 'db' }] },
    },
  });
  await Promise.all([lab.ok('deploy', repo.name), lab.ok('deploy', other.name)]);
  await lab.push(repo, { 'server.js': server('written again') });

  expect(await lab.text(repo.name)).toBe('written again');
  for (const variable of ['FROM_ANCHOR', 'FROM_OVERRIDE'])
    expect(await lab.text(repo.name, `/env?name=${variable}`)).toBe('yes');
  for (const host of ['db', `db-${lab.suffix}`])
    expect(await lab.text(repo.name, `/call?url=http://${host}:3000`)).toBe('own db');
  for (let tries = 0; tries < 5; tries++)
    expect(await lab.text(other.name, '/call?url=http://db:3000')).toBe('other db');
  const names = await docker(
    'ps',
    '-a',
    '--filter',
    `label=com.docker.compose.project=${name}`,
    '--format',
    '{{.Names}}',
  );
  expect(names.split('\n').sort()).toEqual([`db-${lab.suffix}`, `${name}-web-1`]);
  expect(await docker('network', 'inspect', '--format', '{{range .Containers}}{{.Name}}{{end}}', network)).toBe(
    `${name}-web-1`,
  );
});

test('host networking, a borrowed network and replicas all switch without loss', async () => {
  const port = await freePort();
  const compose = (vpn: string) => ({
    services: {
      host: mounted({ network_mode: 'host', expose: undefined, environment: { PORT: port } }),
      vpn: { image: 'busybox', command: ['sleep', vpn], init: true },
      inside: mounted({ network_mode: 'service:vpn', expose: undefined }),
      many: mounted({ deploy: { replicas: 2 } }),
    },
    'x-davit': {
      sites: [
        { host: 'host', service: 'host', port },
        { host: 'inside', service: 'inside', port: 3000 },
        { host: 'many', service: 'many' },
      ],
    },
  });
  const hosts = ['host', 'inside', 'many'];
  const repo = await lab.repo('modes', { 'server.js': server('v1'), 'compose.yaml': compose('3600') });
  await lab.ok('deploy', repo.name);
  const loads = hosts.map((host) => startLoad(lab.url(host), { clients: 2 }));
  await lab.push(repo, { 'server.js': server('v2') });
  await lab.push(repo, { 'compose.yaml': compose('7200') });
  expect((await Promise.all(loads.map((load) => load.stop()))).flatMap(({ lost }) => lost)).toEqual([]);
  expect((await lab.status(repo.name)).state).toBe('healthy');
  expect(await Promise.all(hosts.map((host) => lab.text(host)))).toEqual(['v2', 'v2', 'v2']);
  const replicas = await Promise.all([1, 2, 3, 4].map(async () => JSON.parse(await lab.text('many', '/echo')).host));
  expect(new Set(replicas).size).toBe(2);
});

test('a service that is renamed, and one that moves to another port, lose no request', async () => {
  const data = { volumes: ['./data:/data'] };
  const repo = await lab.repo('moving', mountedApp('v1', data));
  await lab.ok('deploy', repo.name);
  const load = startLoad(lab.url(repo.name), { clients: 3, pauseMs: 100 });
  await lab.push(repo, {
    'compose.yaml': { services: { app: mounted({ ...data, environment: { VERSION: 'renamed' } }) } },
  });
  expect(await lab.text(repo.name)).toBe('renamed');
  await lab.push(repo, {
    'compose.yaml': {
      services: { app: mounted({ ...data, expose: [8080], environment: { PORT: 8080, VERSION: 'moved' } }) },
    },
  });
  expect(await lab.text(repo.name)).toBe('moved');
  expect((await load.stop()).lost).toEqual([]);
  expect(await lab.containers(repo.name)).toHaveLength(1);
});

test('a database gets no site, and davit prints the lines to add', async () => {
  const repo = await lab.repo('nosite', mountedApp('db', { expose: [5432], environment: { PORT: 5432 } }));
  expect(await lab.ok('deploy', repo.name)).toMatch(/No site.*x-davit:\n {2}sites:/s);
  expect(await lab.status(repo.name)).toMatchObject({ state: 'healthy', urls: [] });
});

describe('the monorepo example', () => {
  let repo: Repo;
  const app = (name: string) => `${name}-${lab.suffix}`;
  const stack = (name: string, web?: object, top?: object) =>
    Object.fromEntries(
      Object.entries(mountedApp(name, web, top)).map(([path, content]) => [`stacks/${app(name)}/${path}`, content]),
    );
  const releases = (name: string) => lab.query(`SELECT 1 FROM releases WHERE app = '${app(name)}'`).length;

  shared(async () => {
    repo = await lab.repo('homelab', example('homelab', lab.suffix), { apps: 'stacks/*' });
    await lab.ok('deploy', app('notes'));
    await lab.push(repo, {});
  });

  test('deploys its apps, and follows a file that they share', STORY, async () => {
    await step('has one app for each folder', async () => {
      expect(await lab.text(app('start'))).toContain('straight from git');
      expect((await lab.get(app('notes'), '/', { method: 'POST', body: 'buy milk' })).body).toMatch(
        /Lisbon.*buy milk/s,
      );
    });

    await step('a shared file touches only the app that uses it', async () => {
      const commit = await lab.push(repo, { 'shared/common.env': 'TZ=Asia/Tokyo\n' });
      expect(await lab.text(app('notes'))).toMatch(/Tokyo.*buy milk/s);
      expect([releases('notes'), releases('start')]).toEqual([2, 1]);
      expect(await lab.status(app('start'))).toMatchObject({ state: 'healthy', commit });
    });

    await step('also where the commit is fetched for a deploy by hand', async () => {
      const commit = await repo.commit({ 'shared/common.env': 'TZ=Asia/Seoul\n' });
      await lab.ok('deploy', app('notes'));
      expect(await lab.status(app('start'))).toMatchObject({ state: 'healthy', commit });
    });
  });

  test('follows folders that come and go', STORY, async () => {
    await step('new folders become apps, and a broken one holds up no other', async () => {
      const port = await freePort();
      const ports = [`127.0.0.1:${port}:3000`];
      await lab.push(repo, {
        ...stack('wiki', { ports, volumes: ['../../shared/motd:/motd:ro'] }, { 'x-davit': { sites: [{}] } }),
        'shared/motd': 'one',
        [`stacks/${app('broken')}/compose.yaml`]: 'services: [',
      });
      expect(await lab.text(app('wiki'), '/file?path=/motd')).toBe('one');
      expect(await lab.status(app('broken'))).toMatchObject({
        state: 'new',
        reason: expect.stringContaining('compose.yaml:1'),
      });

      await lab.push(repo, {
        'shared/motd': 'two',
        ...stack('port', { ports }),
        ...stack('host', {}, { 'x-davit': { sites: [{ host: app('wiki') }] } }),
      });
      expect(await lab.text(app('wiki'), '/file?path=/motd')).toBe('two');
      expect((await lab.status(app('port'))).reason).toContain(`Port ${port} is already published by ${app('wiki')}`);
      expect((await lab.status(app('host'))).reason).toContain(`is already served by ${app('wiki')}`);
      expect(releases('broken')).toBe(1);
    });

    await step('a second app with one name is refused, naming the other', async () => {
      const twin = await lab.repo('wiki', mountedApp('impostor'));
      const { stderr } = await lab.davit(['deploy', twin.name]);
      expect(stderr).toContain(`the name ${twin.name} is taken by stacks/${twin.name} in ${repo.url}`);
      expect(await lab.text(app('wiki'))).toBe('wiki');
      lab.config.sources.pop();
      lab.save();
    });

    await step('a vanished folder is left running, until the source says prune', async () => {
      await lab.push(repo, { [`stacks/${app('wiki')}`]: null });
      expect(await lab.text(app('wiki'))).toBe('wiki');
      expect(lab.log).toContain(`${app('wiki')} is left running, though its folder`);
      Object.assign(lab.config.sources.at(-1) ?? {}, { prune: true });
      lab.save();
      lab.agent?.kill('SIGHUP');
      await expect.poll(() => lab.containers(app('wiki'))).toEqual([]);
      expect((await lab.get(app('wiki'))).status).toBe(404);
    });
  });
});
