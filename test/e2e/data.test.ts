import {
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { builtApp, mounted, server } from '../support/apps.js';
import { example } from '../support/examples.js';
import { Homelab } from '../support/homelab.js';
import { request } from '../support/http.js';
import { startLoad } from '../support/load.js';
import { docker, freePort } from '../support/processes.js';
import type { Repo } from '../support/repo.js';
import { STORY, shared, spoilsShared, step } from '../support/shared.js';

let lab: Homelab;
shared(
  async () => {
    lab = await Homelab.create();
    await lab.serve();
  },
  () => lab.close(),
);

test('a held app takes a code change, a config change and a broken push under write load, and loses no write', async () => {
  const port = await freePort();
  const web = {
    container_name: `ledger-${lab.suffix}`,
    ports: [`127.0.0.1:${port}:3000`],
    environment: { JOURNAL: '/data/journal' },
    volumes: ['./data:/data', './app.conf:/etc/app.conf:ro'],
  };
  const repo = await lab.repo('ledger', { ...builtApp('v1', web, { 'x-davit': { sites: [{}] } }), 'app.conf': 'one' });
  await lab.ok('deploy', repo.name);
  const folder = join(lab.root, 'apps', repo.name);
  const inodes = () => [folder, join(folder, 'data')].map((path) => statSync(path).ino);
  const before = inodes();

  const load = startLoad(lab.url(repo.name), { slow: 2 });
  await lab.push(repo, { 'server.js': server('v2') });
  await lab.push(repo, { 'app.conf': 'two' });
  await lab.push(repo, { 'server.js': server('v3', 'process.exit(7);'), 'app.conf': 'three', 'extra.txt': 'new' });
  const { lost, acknowledged, bodies } = await load.stop();

  expect(lost).toEqual([]);
  expect([...bodies.keys()].sort()).toEqual(['v1', 'v2']);
  expect(readFileSync(join(folder, 'data/journal'), 'utf8').trim().split('\n').sort()).toEqual(acknowledged.sort());
  expect(lab.log).toContain(`hold requests and stop first, because it publishes port ${port}`);
  expect(await lab.text(repo.name, '/file?path=/etc/app.conf')).toBe('two');
  expect(existsSync(join(folder, 'extra.txt'))).toBe(false);
  expect((await request(`http://127.0.0.1:${port}/`)).body).toBe('v2');
  expect(await docker('inspect', '--format', '{{.State.Running}}', web.container_name)).toBe('true');
  expect(inodes()).toEqual(before);
});

test('the guestbook example migrates before it switches, and keeps its entries while its database is replaced', async () => {
  const files = example('guestbook');
  const repo = await lab.repo('guestbook', files);
  await lab.ok('deploy', repo.name);
  const db = await lab.containers(repo.name, 'db');
  const migration = (line: string) => ({
    'migrate.mjs': files['migrate.mjs'].replace('// Add the next one here.', line),
  });

  const load = startLoad(lab.url(repo.name), { clients: 4 });
  await lab.push(repo, migration("['LPUSH', 'entries', 'Migrated.'],"));
  const web = await lab.containers(repo.name, 'web');
  await lab.push(repo, migration("['PING'], ['NO-SUCH-COMMAND'],"));
  expect((await lab.status(repo.name)).reason).toContain('The job migrate failed with code 1');
  expect([await lab.containers(repo.name, 'db'), await lab.containers(repo.name, 'web')]).toEqual([db, web]);
  await lab.push(repo, {
    ...migration("['LPUSH', 'entries', 'Migrated.'],"),
    'compose.yaml': files['compose.yaml'].replace('--appendonly,', '--maxclients, "500", --appendonly,'),
  });
  const { lost, acknowledged } = await load.stop();

  expect(lost).toEqual([]);
  expect(await lab.containers(repo.name, 'db')).not.toEqual(db);
  const [first, second, ...entries] = (await lab.text(repo.name)).trim().split('\n');
  expect([first, second]).toEqual(['Migrated.', 'Welcome to the guestbook.']);
  expect(entries.sort()).toEqual(acknowledged.sort());
});

describe("an app's files", () => {
  let repo: Repo;
  let folder: string;
  const idle = (extra: object) => ({ image: 'busybox', command: ['sleep', '3600'], init: true, ...extra });
  const ids = async () =>
    Object.fromEntries(
      (
        await docker(
          'ps',
          '--filter',
          `label=davit.app=${repo.name}`,
          '--format',
          '{{.Label "com.docker.compose.service"}} {{.ID}}',
        )
      )
        .split('\n')
        .map((line) => line.split(' ')),
    );
  const replacedBy = async (change: () => Promise<unknown>) => {
    const before = await ids();
    await change();
    return Object.entries(await ids())
      .filter(([name, id]) => before[name] !== id)
      .map(([name]) => name)
      .sort();
  };
  const AWKWARD = 'a$b ${c} "d" \'e\' \\f\nsecond line';

  shared(async () => {
    repo = await lab.repo('files', {
      'server.js': server('v1'),
      'conf/a.conf': 'a',
      'run.sh': '#!/bin/sh\n',
      latest: { symlink: 'conf/a.conf' },
      'worker.env': 'LEVEL=1\n',
      'key.txt': 'key one',
      'compose.yaml': {
        services: {
          web: mounted({
            environment: { PASSWORD: '${PASSWORD}', BY_HAND: '${BY_HAND}', PRICE: '$$5' },
            volumes: ['named:/named', '/anonymous'],
            secrets: ['inline'],
          }),
          folder: idle({ volumes: ['./conf:/conf:ro'] }),
          env: idle({ env_file: 'worker.env' }),
          secret: idle({ secrets: ['key'] }),
        },
        volumes: { named: null },
        secrets: { key: { file: './key.txt' }, inline: { environment: 'PASSWORD' } },
      },
    });
    folder = join(lab.root, 'apps', repo.name);
    mkdirSync(folder, { recursive: true });
    writeFileSync(join(folder, '.env'), 'BY_HAND=placed\n');
    lab.save({
      [`secrets/${repo.name}.env`]: `PASSWORD="${AWKWARD.replace(/[\\"]/g, '\\$&').replace('\n', '\\n')}"\n`,
    });
    await lab.ok('deploy', repo.name);
    await docker('exec', (await ids()).web, 'sh', '-c', 'echo kept | tee /named/file /anonymous/file');
  });

  test('keep their modes and symlinks', () => {
    expect(statSync(join(folder, 'run.sh')).mode & 0o777).toBe(0o755);
    expect(readlinkSync(join(folder, 'latest'))).toBe('conf/a.conf');
  });

  test('secrets reach the app and nothing else, and follow a change', STORY, async () => {
    await step('secrets arrive intact, and are in no log, plan or database', async () => {
      expect(await lab.text(repo.name, '/env?name=PASSWORD')).toBe(AWKWARD);
      expect(await lab.text(repo.name, '/file?path=/run/secrets/inline')).toBe(AWKWARD);
      expect([await lab.text(repo.name, '/env?name=BY_HAND'), await lab.text(repo.name, '/env?name=PRICE')]).toEqual([
        'placed',
        '$5',
      ]);
      await lab.push(repo, { 'server.js': 'console.log(process.env.PASSWORD); process.exit(1);' });
      const told = [
        lab.log,
        await lab.ok('plan', repo.name),
        JSON.stringify(
          ['job_lines', 'releases', 'jobs', 'targets'].map((table) => lab.query(`SELECT * FROM ${table}`)),
        ),
      ].join();
      expect(told).toMatch(/Its last lines:\\n +\*\*\*/);
      expect(told).not.toMatch(/second line|a\$b/);
      await lab.push(repo, { 'server.js': server('v1') });
    });

    await step('a changed secret replaces the service that uses it, which keeps its volumes', async () => {
      lab.save({ [`secrets/${repo.name}.env`]: 'PASSWORD=another-password\n' });
      expect(await replacedBy(() => lab.ok('deploy', repo.name))).toEqual(['web']);
      for (const path of ['/named/file', '/anonymous/file'])
        expect(await lab.text(repo.name, `/file?path=${path}`)).toBe('kept\n');
    });
  });

  test.each([
    [{ 'conf/b.conf': 'b' }, ['folder']],
    [{ 'worker.env': 'LEVEL=2\n' }, ['env']],
    [{ 'key.txt': 'key two' }, ['secret']],
    [{ 'README.md': 'words' }, []],
  ])('a change to %o replaces exactly %o', async (files, services) => {
    expect(await replacedBy(() => lab.push(repo, files))).toEqual(services);
    expect((await lab.status(repo.name)).state).toBe('healthy');
  });

  test('one that the app rewrote is saved aside and reported', async () => {
    writeFileSync(join(folder, 'conf/a.conf'), 'edited by the app');
    await lab.push(repo, { 'conf/a.conf': 'from git' });
    const [saved] = readdirSync(join(lab.root, 'saved', repo.name)).map((when) =>
      join(lab.root, 'saved', repo.name, when, 'conf/a.conf'),
    );
    expect([readFileSync(saved, 'utf8'), readFileSync(join(folder, 'conf/a.conf'), 'utf8')]).toEqual([
      'edited by the app',
      'from git',
    ]);
    expect(lab.log).toContain(`saved as ${saved}`);
  });

  test('a symlink on the server leads no write out of the folder', async () => {
    const outside = join(lab.folder, 'outside');
    mkdirSync(outside);
    symlinkSync(outside, join(folder, 'trap'));
    await lab.push(repo, { 'trap/file': 'escaped' });
    expect(readdirSync(outside)).toEqual([]);
    expect((await lab.status(repo.name)).reason).toContain('is a symlink');
    expect(lstatSync(join(folder, 'trap')).isSymbolicLink()).toBe(true);
    await lab.push(repo, { trap: null });
  });

  test('untracked ones and volumes survive a force push, a rollback and removal', async () => {
    await lab.push(repo, { 'conf/b.conf': 'b' });
    await repo.git('reset', '--hard', await repo.git('rev-list', '--max-parents=0', 'HEAD'));
    const commit = await lab.push(repo, { 'server.js': server('rewritten') });
    expect(await lab.status(repo.name)).toMatchObject({ state: 'healthy', commit });
    expect(existsSync(join(folder, 'conf/b.conf'))).toBe(false);
    await lab.ok('rollback', repo.name);
    expect([await lab.text(repo.name), readFileSync(join(folder, 'conf/b.conf'), 'utf8')]).toEqual(['v1', 'b']);
    await lab.ok('remove', repo.name);
    expect([await lab.containers(repo.name), (await lab.get(repo.name).catch(() => ({ status: 404 }))).status]).toEqual(
      [[], 404],
    );
    await lab.ok('deploy', repo.name);
    for (const path of ['/named/file', '/anonymous/file'])
      expect(await lab.text(repo.name, `/file?path=${path}`)).toBe('kept\n');
    expect(await lab.text(repo.name, '/env?name=BY_HAND')).toBe('placed');
  });

  test('volumes go only with --volumes and a confirmation', async () => {
    spoilsShared();
    const volumes = () => docker('volume', 'ls', '-q', '--filter', `name=${repo.name}`);
    expect((await lab.davit(['remove', repo.name, '--volumes'], { input: 'no\n' })).code).toBe(1);
    expect(await volumes()).toBe(`${repo.name}_named`);
    expect((await lab.davit(['remove', repo.name, '--volumes'], { input: `${repo.name}\n` })).code).toBe(0);
    expect([await volumes(), readFileSync(join(folder, '.env'), 'utf8')]).toEqual(['', 'BY_HAND=placed\n']);
  });
});
