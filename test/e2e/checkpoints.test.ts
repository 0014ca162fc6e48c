import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { sleeper } from '../support/apps.js';
import { Homelab } from '../support/homelab.js';
import { journalOf, ledger, ledgerCode, WRECKER } from '../support/ledger.js';
import { startLoad } from '../support/load.js';
import { docker } from '../support/processes.js';
import { STORY, shared, step } from '../support/shared.js';

let lab: Homelab;
shared(
  async () => {
    lab = await Homelab.create({ profile: { tls: 'none' } });
  },
  () => lab.close(),
);

const post = (app: string, body: string) => lab.get(app, '/', { method: 'POST', body });
const inWeb = (app: string, script: string) => docker('exec', `${app}-web-1`, 'sh', '-ec', script);

test('a failed upgrade is undone with its data, and one that went live by rollback --data', STORY, async () => {
  const repo = await lab.repo('ledger', ledger());
  const app = repo.name;
  await lab.ok('deploy', app);

  await step('the failed one loses no request and no write', async () => {
    await repo.commit({ 'server.js': WRECKER });
    expect(await lab.ok('plan', app)).toMatch(/put it back if the release fails.*The checkpoint covers \.\/data; /s);
    const load = startLoad(lab.url(app), { clients: 4, slow: 1 });
    const { code, stderr } = await lab.davit(['deploy', app]);
    const { lost, acknowledged } = await load.stop();
    expect([code, lost, stderr]).toEqual([1, [], expect.stringContaining('Its data is back as it was')]);
    expect(journalOf(lab, app)).toEqual(acknowledged.sort());
    expect([await lab.text(app), await inWeb(app, 'ls /data')]).toEqual(['v1', 'journal\nschema']);
    expect(await lab.status(app)).toMatchObject({ reason: expect.stringContaining('web exited with code 1') });
  });

  const before = journalOf(lab, app);
  await step('a plain rollback leaves the data, and points to --data', async () => {
    await repo.commit({ 'server.js': ledgerCode('v2', 2) });
    await lab.ok('deploy', app);
    await post(app, 'after');
    const { code, stderr } = await lab.davit(['rollback', app]);
    expect([code, stderr]).toEqual([1, expect.stringContaining(`davit rollback ${app} 1 --data`)]);
    expect([await lab.text(app), journalOf(lab, app)]).toEqual(['v2', ['after', ...before]]);
  });

  await step('--data asks, goes back, and can be undone', async () => {
    const unasked = await lab.davit(['rollback', app, '--data']);
    expect([unasked.code, unasked.stderr]).toEqual([
      1,
      expect.stringMatching(/release 1 .* as of \d{4}-.*Not confirmed/s),
    ]);
    const { stdout } = await lab.davit(['rollback', app, '--data'], { input: `${app}\n` });
    expect([await lab.text(app), journalOf(lab, app)]).toEqual(['v1', before]);
    const [, undo = ''] = /`davit (.*)` undoes this/.exec(stdout) ?? [];
    await lab.ok(...undo.split(' '), '--yes');
    expect([await lab.text(app), journalOf(lab, app)]).toEqual(['v2', ['after', ...before]]);
  });

  await step('what --data overwrote outlasts its release', async () => {
    await post(app, 'last');
    const [, undo = ''] = /`davit (.*)` undoes this/.exec(await lab.ok('rollback', app, '1', '--data', '--yes')) ?? [];
    await lab.ok('deploy', app);
    const { stderr } = await lab.davit([...undo.split(' '), '--yes']);
    const [, restore = ''] = /but its data is\. `davit (.*)` brings/.exec(stderr) ?? [];
    await lab.ok(...restore.split(' '), '--yes');
    expect([await lab.text(app), journalOf(lab, app)]).toEqual(['v2', ['after', 'last', ...before].sort()]);
  });
});

test('owners, modes, links and holes come back, in folders, volumes and single files, and what is left out stays', async () => {
  const outside = join(lab.folder, 'outside.db');
  writeFileSync(outside, 'mine');
  const common = `${join(lab.folder, 'common')}:/common`;
  const volumes = [
    './data:/data',
    'store:/store',
    '/anonymous',
    `${outside}:/outside.db`,
    './photos:/data/photos',
    common,
  ];
  const files = ledger({ volumes }, { data: { exclude: ['/data/cache'], max_checkpoint: '30MB' } });
  const repo = await lab.repo('faithful', {
    ...files,
    'compose.yaml': { ...files['compose.yaml'], volumes: { store: null } },
  });
  const other = await lab.repo('other', { 'compose.yaml': { services: { idle: sleeper({ volumes: [common] }) } } });
  for (const { name } of [repo, other]) await lab.ok('deploy', name);
  await inWeb(
    repo.name,
    `cd /store; echo text >'a [b]*$HOME'; ln a* hard; ln -s nowhere soft; mkfifo pipe; mkdir -m 2750 sub; truncate -s 40M holes
     chown -h 7:8 . sub soft hard; chmod 4711 hard; chmod 710 .; echo old >/anonymous/file
     mkdir /data/cache; head -c 31000000 /dev/urandom >/data/photos/big`,
  );
  const listing = () =>
    inWeb(
      repo.name,
      `cd /store; stat -c '%n %F %u:%g %a %h %Y' . *; cat hard /anonymous/* /outside.db; du -k holes | cut -f1 | wc -c`,
    );
  const before = await listing();
  const wreck = `require('node:child_process').execSync('rm -r /store/sub /store/soft /store/hard; chmod 777 /store; chown 0:0 /store; : >/store/holes; ' +
    'for file in /anonymous/file /outside.db /data/cache/new /data/photos/new /common/new; do echo new >$file; done'); process.exit(1);`;
  await repo.commit({ 'server.js': ledgerCode('v2', 1, wreck) });
  const { stdout } = await lab.davit(['deploy', repo.name]);
  expect(stdout).toContain('leaves out ./photos, because it is over max_checkpoint');
  expect(stdout).toContain(`common, because ${other.name} mounts it too`);
  expect(await listing()).toBe(before);
  expect(await inWeb(repo.name, 'cat /data/cache/new /data/photos/new /common/new; ls /data/photos')).toBe(
    'new\nnew\nnew\nbig\nnew',
  );
  const store = await docker(
    'run',
    '--rm',
    '-v',
    `${lab.root}/checkpoints:/c`,
    'busybox',
    'stat',
    '-c',
    '%u %a',
    `/c/${repo.name}`,
  );
  expect(store).toBe('0 700');
});

test('nothing is put back unasked where a service that keeps running writes too, and the message has the command', async () => {
  const repo = await lab.repo('shared', ledger({}, {}, { sync: sleeper({ volumes: ['./data:/data'] }) }));
  await lab.ok('deploy', repo.name);
  await post(repo.name, 'kept');
  await repo.commit({ 'server.js': ledgerCode('v2', 1, "fs.writeFileSync('/data/journal', ''); process.exit(1);") });
  const { stdout, stderr } = await lab.davit(['deploy', repo.name]);
  expect([stdout, journalOf(lab, repo.name)]).toEqual([
    expect.stringContaining('sync keeps running, and writes to it too'),
    [],
  ]);
  expect(stderr).toContain(`davit rollback ${repo.name} 1 --data`);
  await lab.ok('rollback', repo.name, '--data', '--yes');
  expect(journalOf(lab, repo.name)).toEqual(['kept']);
  expect(await docker('inspect', '--format={{.State.Status}}', `${repo.name}-sync-1`)).toBe('running');
});

test('with no helper image a deploy warns, or is refused before anything stops; checkpoints go with their releases', async () => {
  const repo = await lab.repo('strict', ledger({}, { data: { checkpoint: 'required' } }));
  const configure = (image?: string, keep_releases?: number) => {
    Object.assign(lab.profile, { backups: { image } });
    Object.assign(lab.config, { keep_releases });
    lab.save();
  };
  onTestFinished(() => configure());
  await lab.ok('deploy', repo.name);
  const started = () => docker('inspect', '--format={{.State.StartedAt}}', `${repo.name}-web-1`);
  const before = await started();
  configure('127.0.0.1:1/no-such-helper:1');
  await repo.commit({ 'server.js': ledgerCode('v2') });
  const refused = await lab.davit(['deploy', repo.name]);
  expect([refused.stderr, await started()]).toEqual([
    expect.stringMatching(/refused: the helper image .* cannot be pulled/),
    before,
  ]);
  await repo.commit({ 'compose.yaml': ledger()['compose.yaml'] });
  expect(await lab.ok('deploy', repo.name)).toContain('No checkpoint can be made');

  configure(undefined, 2);
  for (const version of ['v3', 'v4']) {
    await repo.commit({ 'server.js': ledgerCode(version) });
    await lab.ok('deploy', repo.name);
  }
  const file = join(lab.root, 'state', repo.name, 'checkpoints.json');
  expect(JSON.parse(readFileSync(file, 'utf8')).checkpoints).toMatchObject([{ release: 4 }]);
  await lab.ok('rollback', repo.name, '--data', '--yes');
  await lab.ok('remove', repo.name, '--volumes', '--yes');
  expect(existsSync(join(lab.root, 'checkpoints', repo.name))).toBe(false);
});
