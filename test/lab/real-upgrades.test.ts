import { join } from 'node:path';
import { expect, test } from 'vitest';
import { openSqlite } from '../../src/store/sqlite.js';
import { DOCKERFILE } from '../support/apps.js';
import { Homelab } from '../support/homelab.js';
import { linesOf } from '../support/ledger.js';
import { startLoad } from '../support/load.js';
import { docker } from '../support/processes.js';
import { checkPostgres, importRealApps, NEWER, OLDER, postgres, postgresApp, psql } from '../support/real-apps.js';
import { STORY, shared, step } from '../support/shared.js';

let lab: Homelab;
shared(
  async () => {
    [lab] = await Promise.all([Homelab.create({ profile: { tls: 'none' } }), importRealApps(OLDER, NEWER)]);
  },
  () => lab.close(),
);

const afterDatabase = { db: { condition: 'service_healthy' } };
const withDatabase = (web: object, image = OLDER) => ({
  'compose.yaml': {
    services: { db: postgres(image), web: { depends_on: afterDatabase, ...web } },
    volumes: { pgdata: null },
    'x-davit': { sites: [{ service: 'web', port: 3000 }], watch: '0s' },
  },
});

test('Miniflux goes from 2.2 to 2.3, and back with its data', STORY, async () => {
  const environment = {
    ...{ DATABASE_URL: 'postgres://postgres@db/postgres?sslmode=disable', LISTEN_ADDR: '0.0.0.0:3000' },
    ...{ RUN_MIGRATIONS: 1, CREATE_ADMIN: 1, ADMIN_USERNAME: 'me', ADMIN_PASSWORD: 'a-test-password' },
  };
  const stack = (image: string) => withDatabase({ image, command: ['miniflux'], environment });
  const repo = await lab.repo('reader', stack(OLDER));
  const db = `${repo.name}-db-1`;
  const api = async (path: string, body?: object) => {
    const options = { auth: 'me:a-test-password', method: body ? 'POST' : 'GET', body: JSON.stringify(body) };
    return JSON.parse((await lab.get(repo.name, `/v1${path}`, options)).body);
  };
  const state = async () => ({
    version: (await api('/version')).version.slice(0, 3),
    categories: (await api('/categories')).map(({ title }) => title).sort(),
    schema: Number(await psql(db, 'SELECT version FROM schema_version')),
  });
  await lab.ok('deploy', repo.name);
  await api('/categories', { title: 'Before' });
  const before = await state();
  expect(before).toMatchObject({ version: '2.2', categories: ['All', 'Before'] });

  await repo.commit(stack(NEWER));
  expect(await lab.ok('deploy', repo.name)).toContain('it is put back only if you ask');
  await api('/categories', { title: 'Later' });
  const after = await state();
  expect([after.version, after.schema > before.schema]).toEqual(['2.3', true]);
  // Docker calls a container unhealthy after a pause, until its next check.
  expect(await lab.status(repo.name)).toMatchObject({ state: 'healthy' });

  await lab.ok('rollback', repo.name, '--data', '--yes');
  expect(await state()).toEqual(before);
  await checkPostgres(db);
});

test('PostgreSQL keeps every write through a major version that cannot start, and a dropped table', STORY, async () => {
  const web = { build: '.', volumes: ['./uploads:/uploads'] };
  const repo = await lab.repo('shop', { Dockerfile: DOCKERFILE, 'server.js': postgresApp('v1'), ...withDatabase(web) });
  const db = `${repo.name}-db-1`;
  await lab.ok('deploy', repo.name);
  const load = startLoad(lab.url(repo.name), { clients: 3, pauseMs: 100 });
  const fails = async (cause: string) => {
    const { code, stderr } = await lab.davit(['deploy', repo.name]);
    expect([code, stderr]).toEqual([1, expect.stringMatching(new RegExp(`${cause}.*Its data is back`, 's'))]);
  };
  await step('17 to 18', async () => {
    await repo.commit(withDatabase(web, NEWER));
    await fails('database files are incompatible');
    expect(await psql(db, 'SHOW server_version')).toMatch(/^17/);
  });
  await step('a release that drops a table, and fails', async () => {
    const id = await docker('inspect', '--format={{.Id}}', db);
    await repo.commit({
      ...withDatabase(web),
      'server.js': postgresApp('v2', "await sql('DROP TABLE writes'); process.exit(4);"),
    });
    await fails('web exited with code 4');
    expect(await docker('inspect', '--format={{.Id}}', db)).toBe(id);
  });
  const { lost, acknowledged } = await load.stop();
  expect([lost, acknowledged.length > 10]).toEqual([[], true]);
  expect(linesOf(await psql(db, 'SELECT id FROM writes'))).toEqual(acknowledged.sort());
  await checkPostgres(db);
});

test('ntfy, on SQLite in WAL mode, keeps every message through an upgrade that migrates and then fails', async () => {
  const environment = {
    ...{
      NTFY_LISTEN_HTTP: ':3000',
      NTFY_CACHE_FILE: '/data/cache.db',
      NTFY_CACHE_STARTUP_QUERIES: 'pragma journal_mode = WAL;',
    },
    NTFY_VISITOR_REQUEST_LIMIT_BURST: 1e6,
  };
  const stack = (image: string, command: string[], more = {}) => ({
    'compose.yaml': {
      services: {
        web: { image, command, environment: { ...environment, ...more }, expose: [3000], volumes: ['./data:/data'] },
      },
    },
  });
  const repo = await lab.repo('ntfy', stack(OLDER, ['ntfy', 'serve']));
  const read = (query: string) => {
    const db = openSqlite(join(lab.root, 'apps', repo.name, 'data/cache.db'));
    const values = db.prepare(query).pluck().all();
    db.close();
    return values;
  };
  await lab.ok('deploy', repo.name);
  const load = startLoad(lab.url(repo.name, '/topic'), { clients: 3, pauseMs: 50 });
  // It migrates its database before it finds that it cannot listen.
  await repo.commit(
    stack(NEWER, ['sh', '-c', 'ntfy serve; strings /data/cache.db* | grep -q sequence_id && echo migrated; exit 1'], {
      NTFY_LISTEN_HTTP: '192.0.2.1:3000',
    }),
  );
  const { stderr } = await lab.davit(['deploy', repo.name]);
  const { lost, acknowledged } = await load.stop();
  expect([lost, stderr]).toEqual([[], expect.stringMatching(/migrated.*Its data is back/s)]);
  await lab.ok('stop', repo.name);
  expect([read('PRAGMA journal_mode'), read('PRAGMA integrity_check')]).toEqual([['wal'], ['ok']]);
  expect(read('SELECT message FROM messages').sort()).toEqual(acknowledged.sort());
});
