import { readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { digest } from '../../src/names/digest.js';
import { Homelab, until } from '../support/homelab.js';
import { ledger, ledgerCode } from '../support/ledger.js';
import { docker, must } from '../support/processes.js';
import type { Repo } from '../support/repo.js';
import { shared } from '../support/shared.js';

// Backups take long, and are cut off. Neither may hold up anything else.

const PASSWORD = 'secret-word';
let lab: Homelab;
let [photos, notes]: Repo[] = [];
const repository = (...parts: string[]) => join(lab.folder, 'backups', ...parts);
shared(
  async () => {
    lab = await Homelab.create({ profile: { tls: 'none' } });
    lab.profile.backups = { repository: repository(), password: PASSWORD };
    [photos, notes] = [await lab.repo('photos', ledger()), await lab.repo('notes', ledger())];
    for (const { name } of [photos, notes]) await lab.ok('deploy', name);
    await lab.ok('backup');
  },
  () => lab.close(),
);

/** restic takes its lock and then reads the index, where it waits on this pipe for ever. */
async function stallRepository() {
  const pipe = repository('index', 'f'.repeat(64));
  await must(['docker', 'run', '--rm', '-v', `${repository()}:${repository()}`, 'busybox', 'mkfifo', pipe]);
  const mend = () => docker('run', '--rm', '-v', `${repository()}:${repository()}`, 'busybox', 'rm', '-f', pipe);
  onTestFinished(mend);
  return mend;
}

const locks = async () =>
  (await docker('run', '--rm', '-v', `${repository()}:/repository`, 'busybox', 'ls', '/repository/locks'))
    .split('\n')
    .filter(Boolean);
const backupJobs = () =>
  lab.query("SELECT subject, state FROM jobs WHERE kind = 'backup' AND state IN ('queued', 'running') ORDER BY id");

test('the lock that a power cut leaves in a prune does not hold up the next backup', async () => {
  const mend = await stallRepository();
  const pruning = await docker(
    ...['run', '--detach', `--hostname=davit-${digest(['home', lab.root], 6)}`, '--network=none', '--entrypoint=sh'],
    ...['-v', `${repository()}:/repository`, '-e', `RESTIC_PASSWORD=${PASSWORD}`, `--label=davit.root=${lab.root}`],
    ...['restic/restic:0.18.1', '-c', 'restic --no-cache -r /repository prune; :'],
  );
  await until('its lock', async () => (await locks()).some((name) => /^\w{64}$/.test(name)));
  await docker('rm', '-f', pruning);
  await mend();
  expect(await lab.ok('backup', notes.name)).toContain('Backed up as');
  expect(await locks()).toEqual([]);
});

test('a push, a rollback, a heal and the proxy’s repair all go ahead of an upload that does not end', async () => {
  await lab.ensureAgent();
  onTestFinished(() => lab.stopAgent());
  await notes.commit({ 'server.js': ledgerCode('v2') });
  await lab.ok('deploy', notes.name);
  const mend = await stallRepository();
  const [uploading, waiting] = [photos, notes];
  const first = lab.davit(['backup', uploading.name]);
  await until('the upload', async () => (await locks()).length > 0);
  const second = lab.davit(['backup', waiting.name]);
  await expect.poll(() => backupJobs().map(({ state }) => state)).toEqual(['running', 'queued']);

  await lab.ok('rollback', notes.name);
  expect(await lab.text(notes.name)).toBe('v1');
  await docker('rm', '-f', ...(await lab.containers(waiting.name)));
  await expect.poll(async () => (await lab.get(waiting.name)).status, { timeout: 90_000 }).toBe(200);
  await docker('exec', await lab.proxyName(), 'rm', '/davit/Caddyfile');
  await docker('rm', '-f', await lab.proxyName());
  await expect.poll(() => lab.text(notes.name).catch(() => '')).toBe('v1');
  for (const repo of [waiting, uploading]) {
    await repo.commit({ 'server.js': ledgerCode('v3') });
    await lab.webhook(repo);
    await expect.poll(() => lab.text(repo.name)).toBe('v3');
  }
  expect(backupJobs()).toHaveLength(2);

  await mend();
  // The upload that began meanwhile still waits on the pipe.
  for (const repo of [photos, notes]) await lab.ok('restart', repo.name);
  for (const { code, stdout } of await Promise.all([first, second]))
    expect([code, stdout]).toEqual([0, expect.stringContaining('Backed up as')]);
  expect((await first).stdout).toContain('The backup gives way to a deploy, and starts again after it.');
});

test('a command keeps its lease through a long job, and stops if another agent has it even so', async () => {
  await stallRepository();
  const backingUp = lab.davit(['backup', notes.name]);
  await until('the upload', async () => (await locks()).length > 0);
  const lease = join(lab.root, 'state/owner');
  const renewedAt = statSync(lease).mtimeMs;
  await until('a renewal', () => statSync(lease).mtimeMs > renewedAt, 60_000);
  const journals = readdirSync(join(lab.root, 'state', notes.name)).filter((name) => name === 'journal.json');
  writeFileSync(`${lease}.other`, 'elsewhere:/data (000000)');
  renameSync(`${lease}.other`, lease);
  onTestFinished(() => rmSync(lease));
  const { code, stderr } = await backingUp;
  expect([code, journals, readFileSync(lease, 'utf8')]).toEqual([1, [], 'elsewhere:/data (000000)']);
  expect(stderr).toContain('Another davit, at elsewhere:/data');
});
