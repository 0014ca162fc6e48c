import { expect, onTestFinished, test } from 'vitest';
import { Homelab, until } from '../support/homelab.js';
import { LabHost } from '../support/lab-host.js';
import { ledger, ledgerCode, linesOf, WRECKER } from '../support/ledger.js';
import { startLoad } from '../support/load.js';
import { attempt } from '../support/processes.js';
import type { Repo } from '../support/repo.js';
import { shared } from '../support/shared.js';

// Over SSH, as a user who is not root.

const ROOT = '/home/deploy/davit';
let lab: Homelab;
let host: LabHost;
shared(
  async () => {
    [lab, host] = await Promise.all([Homelab.create(), LabHost.start('keep', '10.99.62.2')]);
    await host.run(
      'sh',
      '-ec',
      'install -d -o 2000 "$1" "$1/checkpoints"; mount -t tmpfs -o size=8m,uid=2000 tmpfs "$1/checkpoints"',
      'sh',
      ROOT,
    );
    lab.profile = host.profile();
  },
  () => Promise.all([lab.close(), host.stop()]),
);

const dataOf = (repo: Repo, name = '') => `${ROOT}/apps/${repo.name}/data/${name}`;
const journal = async (repo: Repo) => linesOf(await host.run('cat', dataOf(repo, 'journal')));
/** Wrecks the data, and exits only once `go` is there. */
const SLOW_WRECKER = WRECKER.replace('process.exit(1);', "while (!fs.existsSync('/data/go')); process.exit(1);");
const XATTR = 'import os, sys; print(os.getxattr(sys.argv[1], "user.tag").decode())';

test('a link that is lost in the hold keeps requests waiting, until the data is back with its extended attributes', async () => {
  const repo = await lab.repo('link', ledger());
  await lab.ensureAgent();
  onTestFinished(() => lab.stopAgent());
  await host.run(
    'python3',
    '-c',
    'import os, sys; os.setxattr(sys.argv[1], "user.tag", b"mine")',
    dataOf(repo, 'schema'),
  );
  const load = startLoad(host.url(repo.name), { clients: 3, pauseMs: 50, address: host.address });
  await repo.commit({ 'server.js': SLOW_WRECKER });
  await lab.webhook(repo);
  await until('the damage', () => host.has(dataOf(repo, 'junk')));
  await host.run('rm', dataOf(repo, 'schema'));
  await host.run('sh', '-c', 'ss -K -t state established "( sport = :22 )" >/dev/null; pkill -u deploy sshd; :');
  await until('the outage', () => lab.log.includes('This is tried again'));
  // Its next try is to fail at once.
  await repo.commit({ 'server.js': WRECKER });
  await lab.webhook(repo);
  await until('the undo', () => lab.log.includes('Its data is back'));
  await lab.idle();
  const { lost, acknowledged } = await load.stop();
  expect([lost, await journal(repo)]).toEqual([[], acknowledged.sort()]);
  expect(await host.run('python3', '-c', XATTR, dataOf(repo, 'schema'))).toBe('mine');
});

test('with no room for a checkpoint, a deploy says so before anything stops', async () => {
  const repo = await lab.repo('full', ledger({}, { data: { checkpoint: 'required' } }));
  await lab.ok('deploy', repo.name);
  await host.run('dd', 'if=/dev/urandom', `of=${dataOf(repo, 'big')}`, 'bs=1M', 'count=9');
  await repo.commit({ 'server.js': ledgerCode('v2') });
  const { stdout, stderr } = await lab.davit(['deploy', repo.name]);
  expect([stderr, stdout.includes('stop first')]).toEqual([
    expect.stringMatching(/checkpoints has room for .* the copy needs/),
    false,
  ]);
  await host.run('rm', dataOf(repo, 'big'));

  // The disk fills between the checkpoint and the undo.
  await host.get(repo.name, '/', { method: 'POST', body: 'kept' });
  await repo.commit({ 'server.js': SLOW_WRECKER });
  const deploying = lab.davit(['deploy', repo.name]);
  await until('the damage', () => host.has(dataOf(repo, 'junk')));
  await attempt(host.enter('dd', 'if=/dev/zero', `of=${ROOT}/checkpoints/filler`, 'bs=4k'));
  onTestFinished(() => host.run('rm', `${ROOT}/checkpoints/filler`));
  await host.run('touch', dataOf(repo, 'go'));
  expect((await deploying).stdout).toContain('What the failed release left could not be kept');
  expect([await host.text(repo.name), await journal(repo)]).toEqual(['v1', ['kept']]);
});
