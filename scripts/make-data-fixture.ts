// Writes test/fixtures/NAME from a real run, for a release that changes how checkpoints or backups are stored.
//   scripts/with-setup tsx scripts/make-data-fixture.ts data-3
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { FIXTURE_PASSWORD, FIXTURE_ROOT } from '../test/support/data-fixture.js';
import { Homelab } from '../test/support/homelab.js';
import { ledger, ledgerCode } from '../test/support/ledger.js';
import { docker } from '../test/support/processes.js';

const name = process.argv[2];
const folder = resolve('test/fixtures', name);
if (existsSync(folder)) throw new Error(`${folder} is already there.`);
const lab = Object.assign(await Homelab.create({ profile: { tls: 'none' } }), { suffix: name });
try {
  lab.profile.backups = { repository: join(lab.root, 'repository'), password: FIXTURE_PASSWORD };
  const repo = await lab.repo('notes', ledger());
  const post = (body: string) => lab.get(repo.name, '/', { method: 'POST', body });
  await lab.ok('deploy', repo.name);
  await post('before the checkpoint');
  // Enough files, at rest for long enough, for a checkpoint that has a base.
  await docker(
    'exec',
    `${repo.name}-web-1`,
    'sh',
    '-c',
    'mkdir /data/quiet; for each in $(seq 201); do echo same >/data/quiet/$each; done; sleep 3',
  );
  await repo.commit({ 'server.js': ledgerCode('v2', 2) });
  await lab.ok('deploy', repo.name);
  await post('before the backup');
  await lab.ok('backup', repo.name);

  mkdirSync(folder);
  await repo.git('bundle', 'create', join(folder, 'app.bundle'), 'main');
  cpSync(join(lab.root, 'repository'), join(folder, 'repository'), { recursive: true });
  cpSync(join(lab.root, 'checkpoints', repo.name), join(folder, 'checkpoints'), { recursive: true });
  rmSync(join(folder, 'checkpoints/locks'), { recursive: true, force: true });
  const list = readFileSync(join(lab.root, 'state', repo.name, 'checkpoints.json'), 'utf8');
  writeFileSync(join(folder, 'checkpoints.json'), list.replaceAll(lab.root, FIXTURE_ROOT));
} finally {
  await lab.close();
}
