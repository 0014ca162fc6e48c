import { join } from 'node:path';
import { attempt, docker } from './processes.js';

/** PostgreSQL 17, Miniflux 2.2 and ntfy 2.11; and PostgreSQL 18, Miniflux 2.3 and a later ntfy. */
export const [OLDER, NEWER] = ['debian-apps:trixie', 'debian-apps:forky'];

export async function importRealApps(...images: string[]) {
  const path = 'ENV PATH=/usr/lib/postgresql/current/bin:/usr/bin';
  for (const image of images) {
    if ((await attempt(['docker', 'image', 'inspect', image])).code === 0) continue;
    await docker('import', '-c', path, join(process.env.LAB_APPS ?? '', `apps-${image.split(':')[1]}.tar`), image);
  }
}

const START = `[ -e /pgdata/PG_VERSION ] || { initdb -N -A trust --no-locale -E UTF8; echo 'host all all all trust' >>/pgdata/pg_hba.conf; }
exec postgres -c 'listen_addresses=*' -c dynamic_shared_memory_type=mmap`;

export const postgres = (image = OLDER) => ({
  image,
  user: 'postgres',
  command: ['sh', '-ec', START],
  environment: { PGDATA: '/pgdata' },
  volumes: ['pgdata:/pgdata'],
  healthcheck: { test: ['CMD', 'pg_isready', '-h', '127.0.0.1'] },
  stop_signal: 'SIGINT',
  restart: 'unless-stopped',
});

/** A web app that inserts each POST's body into the table `writes`. `before` runs first, and has `sql`. */
export const postgresApp = (version: string, before = '') => `
const message = (type, text) => {
  const head = Buffer.alloc(4);
  head.writeInt32BE(text.length + 4);
  return Buffer.concat([Buffer.from(type), head, Buffer.from(text, 'latin1')]);
};
const sql = (text) => new Promise((resolve, reject) => {
  const socket = require('node:net').connect(5432, 'db').on('error', reject);
  socket.write(Buffer.concat([message('', '\\0\\x03\\0\\0user\\0postgres\\0\\0'), message('Q', text + '\\0'), message('X', '')]));
  socket.toArray().then((chunks) => (/S(ERROR|FATAL)/.test(Buffer.concat(chunks)) || chunks.length === 0 ? reject(new Error('refused')) : resolve()), reject);
});
process.on('SIGTERM', () => process.exit(0));
(async () => {
  await sql('CREATE TABLE IF NOT EXISTS writes (id text PRIMARY KEY)');
  ${before}
  require('node:http').createServer(async (request, response) => {
    const id = Buffer.concat(await request.toArray());
    if (request.method === 'POST') await sql("INSERT INTO writes VALUES ('" + id + "')").catch(() => response.writeHead(500));
    response.end(${JSON.stringify(version)});
  }).listen(3000);
})();
`;

export const psql = (container: string, query: string) => docker('exec', container, 'psql', '-Atc', query);

/** Throws unless PostgreSQL's own check of every table and index passes. */
export const checkPostgres = (container: string) =>
  docker('exec', container, 'pg_amcheck', '--install-missing', '--heapallindexed', 'postgres');
