// Writes test/fixtures/NAME from a real run, for a release that changes a stored format. A fixture is never rewritten.
//   scripts/with-setup tsx scripts/make-fixture.ts format-2
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { openSqlite } from '../src/store/sqlite.js';
import { mountedApp, server } from '../test/support/apps.js';
import { Homelab, until } from '../test/support/homelab.js';
import { docker } from '../test/support/processes.js';

const folder = join('test/fixtures', process.argv[2]);
if (existsSync(folder)) throw new Error(`${folder} is already there.`);
const lab = Object.assign(await Homelab.create({ config: { admin_token: crypto.randomUUID() } }), {
  suffix: 'fixture',
});
try {
  const sites = [{ service: 'web', routes: [{ path: '/assets/*', static: './assets', strip_prefix: true }] }];
  const files = mountedApp(
    'v1',
    { volumes: ['./data:/data', 'store:/store', '/cache'] },
    { volumes: { store: null }, 'x-davit': { sites } },
  );
  const repo = await lab.repo('blog', { ...files, 'assets/logo.txt': 'logo' });
  await lab.serve();
  await lab.idle();
  await lab.push(repo, { 'server.js': 'process.exit(1);' });
  await lab.push(repo, { 'server.js': server('v2') });
  const containers = await docker(
    'inspect',
    '--format',
    '{"id":{{json .Id}},"labels":{{json .Config.Labels}}}',
    ...(await lab.containers(repo.name)),
  );
  const caddyfile = await docker('exec', await lab.proxyName(), 'cat', '/davit/Caddyfile');
  // A release that is cut off leaves its journal.
  await repo.commit({ 'server.js': 'setInterval(() => {}, 1000);' });
  await lab.webhook(repo);
  await until('the journal', () => existsSync(join(lab.root, 'state', repo.name, 'journal.json')), 60_000, 5);
  await lab.stopAgent('SIGKILL');

  mkdirSync(join(folder, 'data'), { recursive: true });
  openSqlite(join(lab.folder, 'data/davit.db')).prepare('VACUUM INTO ?').run(join(folder, 'data/davit.db'));
  cpSync(lab.root, join(folder, 'root'), { recursive: true, filter: (path) => !path.endsWith('/owner') });
  writeFileSync(join(folder, 'containers.jsonl'), `${containers}\n`);
  writeFileSync(join(folder, 'Caddyfile'), `${caddyfile}\n`);
  // A neutral path of the same length keeps the database whole.
  const neutral = '/srv/'.padEnd(lab.folder.length, 'x');
  for (const entry of readdirSync(folder, { recursive: true, withFileTypes: true }).filter((each) => each.isFile())) {
    const path = join(entry.parentPath, entry.name);
    writeFileSync(path, readFileSync(path, 'latin1').replaceAll(lab.folder, neutral), 'latin1');
  }
} finally {
  await lab.close();
}
