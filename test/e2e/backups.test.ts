import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { digest } from '../../src/names/digest.js';
import { Homelab, until } from '../support/homelab.js';
import { HttpInbox } from '../support/inboxes.js';
import { journalOf, ledger, ledgerCode } from '../support/ledger.js';
import { startLoad } from '../support/load.js';
import { docker } from '../support/processes.js';
import { STORY, step } from '../support/shared.js';
import { tripwire } from '../support/tripwire.js';

const PASSWORD = 'a-password-for-backups';

async function labWithBackups(backups: object = {}, config: object = {}) {
  const lab = await Homelab.create({ config, profile: { tls: 'none' } });
  onTestFinished(() => lab.close());
  // Under the root, which the lab can delete whoever owns its files.
  lab.profile.backups = { repository: join(lab.root, 'repository'), password: PASSWORD, ...backups };
  lab.save();
  return lab;
}

const backupsOf = async (lab: Homelab, app: string) =>
  JSON.parse(await lab.ok('backups', app, '--json')).backups.filter(({ kind }) => kind === 'backup');
const asRoot = (lab: Homelab, script: string) =>
  docker(
    'run',
    '--rm',
    '--network=none',
    '-v',
    `${lab.root}:/root`,
    '-w',
    '/root',
    '-e',
    `RESTIC_PASSWORD=${PASSWORD}`,
    '--entrypoint=sh',
    'restic/restic:0.18.1',
    '-ec',
    script,
  );

test(
  'a backup is listed, drilled, restored in place and undone, and a damaged one fails its drill',
  STORY,
  async () => {
    const lab = await labWithBackups({ keep: { last: 1 } });
    const files = ledger(
      { volumes: ['./data:/data', 'big:/big', './motd:/etc/motd:ro'] },
      { data: { max_checkpoint: '200kB' } },
    );
    const repo = await lab.repo('notes', {
      ...files,
      motd: 'hello',
      'compose.yaml': { ...files['compose.yaml'], volumes: { big: null } },
    });
    const app = repo.name;
    const inWeb = (script: string) => docker('exec', `${app}-web-1`, 'sh', '-ec', script);
    const post = (body: string) => lab.get(app, '/', { method: 'POST', body });
    await lab.ok('deploy', app);
    await post('first');
    await inWeb('head -c 900000 /dev/urandom >/big/photo');
    const [commit, sum] = [await repo.git('rev-parse', 'HEAD'), await inWeb('md5sum /big/photo')];

    await step('plain restic reads it', async () => {
      expect(await lab.ok('backup')).toMatch(/Made the repository.*Reading volume \S+_big live.*Backed up as/s);
      expect(await backupsOf(lab, app)).toMatchObject([
        { app, profile: 'home', commit, note: expect.stringContaining('read live') },
      ]);
      const restore = `restic -q -r repository restore latest --tag commit=${commit} --target /tmp/out >&2; cat /tmp/out/data/data-*/journal`;
      expect(await asRoot(lab, restore)).toBe('first');
    });

    await step('a drill leaves nothing behind', async () => {
      expect(await lab.ok('drill', app)).toContain('The drill passed');
      const project = `drill-${digest([lab.root, app], 10)}`;
      for (const list of [
        ['ps', '-a'],
        ['volume', 'ls'],
        ['network', 'ls'],
      ])
        expect(await docker(...list)).not.toContain(project);
    });

    await step('a much smaller one is a warning, and does not push the good one out', async () => {
      await repo.commit({ 'server.js': ledgerCode('v2', 2) });
      await lab.ok('deploy', app);
      await post('second');
      await inWeb('rm /big/photo');
      expect(await lab.ok('backup', app)).toMatch(/Warning: .* where the one before had 9\d\d kB/);
    });

    await step('the good one comes back with its commit, and that can be undone', async () => {
      const [, good] = await backupsOf(lab, app);
      expect((await lab.davit(['restore', app, good.id])).stderr).toMatch(/back to the backup .*Not confirmed/s);
      const [, undo = ''] = /`davit (.*)` undoes this/.exec(await lab.ok('restore', app, good.id, '--yes')) ?? [];
      expect([await lab.text(app), journalOf(lab, app), await inWeb('md5sum /big/photo')]).toEqual([
        'v1',
        ['first'],
        sum,
      ]);
      await lab.ok(...undo.split(' '), '--yes');
      expect([await lab.text(app), journalOf(lab, app), await inWeb('ls /big')]).toEqual([
        'v2',
        ['first', 'second'],
        '',
      ]);
      await lab.ok('restore', app, good.id, '--path', './data/journal', '--to', join(lab.root, 'out'));
      expect(readFileSync(join(lab.root, 'out/journal'), 'utf8')).toBe('first\n');
    });

    await step('an app that has lost only its record is not told that it has no data', async () => {
      await asRoot(lab, `rm -r state/${app}`);
      await lab.ok('deploy', app);
      expect([await lab.text(app), journalOf(lab, app)]).toEqual(['v2', ['first', 'second']]);
    });

    await step('a damaged repository, a wrong password and a missing disk each say so', async () => {
      await asRoot(
        lab,
        'for pack in repository/data/*/*; do dd if=/dev/zero of=$pack bs=1 seek=40 count=200 conv=notrunc 2>/dev/null; done; rm -rf checkpoints/.cache',
      );
      expect((await lab.davit(['drill', app])).code).toBe(1);
      expect(await lab.davit(['report'])).toMatchObject({ stdout: expect.stringContaining('Its last drill failed') });
      Object.assign(lab.profile.backups, { password: 'another-password' });
      lab.save();
      expect((await lab.davit(['backup', app])).stderr).toContain('The password does not open');
      await asRoot(lab, 'rm -r repository');
      expect((await lab.davit(['backup', app])).stderr).toContain('Check that its disk is mounted');
      expect([await lab.text(app), existsSync(join(lab.root, 'repository'))]).toEqual(['v2', false]);
    });
  },
);

test('large data is written once, and still consistent, with no key left on the server', STORY, async () => {
  const lab = await labWithBackups({ keep: { last: 1 } });
  // Two files that only a frozen copy finds at most one step apart.
  const counting = `let count = 0; const files = ['/data/a', '/data/z'].map((path) => fs.openSync(path, 'w'));
    setInterval(() => { count++; for (const file of files) fs.writeSync(file, String(count), 0); }, 1);`;
  const repo = await lab.repo('album', { ...ledger(), 'server.js': ledgerCode('v1', 1, counting) });
  const app = repo.name;
  const inWeb = (script: string) => docker('exec', `${app}-web-1`, 'sh', '-ec', script);
  const snapshots = async () => JSON.parse(await asRoot(lab, `restic -r repository snapshots --json --tag app=${app}`));
  const kilobytesOnServer = async () => Number.parseInt(await asRoot(lab, 'du -sk checkpoints'), 10);
  async function expectRestorable() {
    const script = `restic -q -r repository check --read-data >&2; restic -q -r repository restore latest --tag app=${app} --target /tmp/out >&2
      cd /tmp/out/data/data-*; echo $(($(cat a) - $(cat z))); md5sum photos/*`;
    const [apart, ...sums] = (await asRoot(lab, script)).split('\n');
    expect(['0', '1']).toContain(apart);
    expect(sums.join('\n')).toBe(await inWeb('cd /data; md5sum photos/*'));
  }
  await lab.ok('deploy', app);
  await inWeb('mkdir /data/photos; for each in 1 2 3; do head -c 4000000 /dev/urandom >/data/photos/$each; done');
  await sleep(3100);

  await step('the first backup loses no request, and leaves one snapshot and no copy', async () => {
    const load = startLoad(lab.url(app), { pauseMs: 50 });
    const said = await lab.ok('backup', app);
    expect([(await load.stop()).lost, said]).toEqual([[], expect.not.stringContaining('on the server first')]);
    const [only, ...others] = await snapshots();
    expect([only.summary.data_added < 1e6, others]).toEqual([true, []]);
    expect(await kilobytesOnServer()).toBeLessThan(1000);
    expect(await asRoot(lab, `find checkpoints/${app} -name keys -o -name staging`)).toBe(`checkpoints/${app}/keys`);
    await expectRestorable();
  });

  await step('the next has what changed', async () => {
    await inWeb('rm /data/photos/1; head -c 4000000 /dev/urandom >/data/photos/4');
    expect(await lab.ok('backup', app)).not.toContain('on the server first');
    expect(await snapshots()).toHaveLength(1);
    await expectRestorable();
  });

  await step('where the cache lacks a part, the data is copied on the server first', async () => {
    await asRoot(lab, `rm -r checkpoints/.cache checkpoints/${app}/hot-*`);
    expect(await lab.ok('backup', app)).toContain('Copying all of it on the server first');
    expect(await snapshots()).toHaveLength(1);
    await expectRestorable();
  });
});

test(
  'kill -9 while a backup has the app frozen is mended by the next start, which makes up a missed run',
  STORY,
  async () => {
    const lab = await labWithBackups();
    const wire = await tripwire(join(lab.folder, 'docker.sock'));
    onTestFinished(() => void wire.close());
    lab.profile.docker = wire.docker;
    const repo = await lab.repo('frozen', ledger());
    await lab.ok('deploy', repo.name);
    const state = () => docker('inspect', '--format={{.State.Status}}', `${repo.name}-web-1`);
    const seen: string[] = [];
    const steps = await wire.watch(
      async () => {
        const [program, ...args] = lab.program;
        lab.agent = spawn(program, [...args, 'backup', repo.name], { cwd: lab.folder, stdio: 'ignore' });
        await once(lab.agent, 'exit');
      },
      (reached) => {
        if (reached !== 'copy data') return undefined;
        lab.agent?.kill('SIGKILL');
        return 'drop';
      },
    );
    expect(steps.join()).toMatch(/pause container.*copy data/);
    await lab.serve();
    await until(
      'the backup',
      async () => {
        const helpers = await docker(
          'ps',
          '-q',
          '--filter',
          `label=davit.root=${lab.root}`,
          '--filter',
          'label=davit.helper',
        );
        for (const id of helpers.split('\n').filter(Boolean))
          seen.push(await Promise.all([docker('inspect', id), docker('top', id)]).then(String, () => ''));
        return lab.isIdle();
      },
      200_000,
      500,
    );
    expect([await state(), (await backupsOf(lab, repo.name)).length]).toEqual(['running', 1]);
    expect(seen.join()).toContain('RESTIC_REPOSITORY');
    expect(seen.join() + lab.log).not.toContain(PASSWORD);

    await lab.stopAgent();
    lab.query(
      `UPDATE facts SET value = json_set(value, '$.due', 1) WHERE key LIKE 'schedule:The backups%' RETURNING key`,
    );
    await lab.serve();
    await until(
      'the missed run',
      () =>
        lab.query("SELECT 1 FROM jobs WHERE kind = 'backup' AND trigger = 'monitor' AND state = 'done'").length === 2,
    );
    expect(await backupsOf(lab, repo.name)).toHaveLength(2);
  },
);

test.each([
  ['NoSuchBucket', 404, 'The specified bucket does not exist', 0, 'Live after'],
  ['SignatureDoesNotMatch', 403, 'The request signature we calculated does not match yours.', 1, 'signature'],
  ['InvalidAccessKeyId', 403, 'The AWS Access Key Id you provided does not exist in our records.', 1, 'Key Id'],
])(
  'S3’s %s is taken as final, and only a missing bucket lets a new app start',
  async (name, status, text, code, said) => {
    const s3 = await HttpInbox.open();
    onTestFinished(() => s3.close());
    s3.replies.push(
      ...Array(50).fill({ status, body: `<Error><Code>${name}</Code><Message>${text}</Message></Error>` }),
    );
    const environment = { AWS_ACCESS_KEY_ID: 'an-access-key', AWS_SECRET_ACCESS_KEY: 'a-secret-key' };
    const lab = await labWithBackups({ repository: `s3:${s3.origin}/bucket`, environment });
    const repo = await lab.repo('notes', ledger());
    const result = await lab.davit(['deploy', repo.name]);
    expect([result.code, result.stdout + result.stderr]).toEqual([code, expect.stringContaining(said)]);
    expect(s3.requests.length).toBeLessThan(4);
  },
);
