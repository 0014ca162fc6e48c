import { spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { sleeper } from '../support/apps.js';
import { DAVIT, Homelab, until } from '../support/homelab.js';
import { LabHost } from '../support/lab-host.js';
import { ledger, ledgerCode, linesOf } from '../support/ledger.js';
import { startLoad } from '../support/load.js';
import { STORY, step } from '../support/shared.js';

test(
  'one app of a monorepo moves between two servers with no request or write lost, and stays where that fails',
  STORY,
  async () => {
    const [lab, old, young] = await Promise.all([
      Homelab.create(),
      LabHost.start('old', '10.99.64.2'),
      LabHost.start('young', '10.99.64.3'),
    ]);
    onTestFinished(async () => void (await Promise.all([lab.close(), old.stop(), young.stop()])));
    const stack = ledger({
      volumes: ['store:/data', './files:/files'],
      environment: { JOURNAL: '/data/journal', REFUSE: '${REFUSE:-}' },
    });
    const files = {
      ...stack,
      'server.js': ledgerCode('v1', 1, 'if (process.env.REFUSE) process.exit(5);'),
      'compose.yaml': { ...stack['compose.yaml'], volumes: { store: null } },
    };
    const inFolder = Object.entries(files).map(([path, content]) => [`stacks/wiki/${path}`, content]);
    await lab.repo(
      'mono',
      { ...Object.fromEntries(inFolder), 'stacks/idle/compose.yaml': { services: { idle: sleeper() } } },
      { apps: 'stacks/*', profile: 'old' },
    );
    const youngProfile = (variables = {}) => young.profile({ domain: 'old.test', variables });
    lab.save({ 'profiles/old.yaml': old.profile(), 'profiles/young.yaml': youngProfile({ REFUSE: 1 }) });
    await lab.ok('deploy', 'wiki');
    const inWiki = (host: LabHost, script: string) => host.run('docker', 'exec', 'wiki-web-1', 'sh', '-ec', script);
    const sum = await inWiki(old, 'head -c 6000000 /dev/urandom >/files/big; chown 7:8 /files/big; md5sum /files/big');
    const early = startLoad(old.url('wiki'), { clients: 3, pauseMs: 50, address: old.address });

    await step('the command is killed while the app stands still, and the old server brings it back', async () => {
      const moving = spawn(process.execPath, [DAVIT, 'move', 'wiki', '--to', 'young', '--yes'], {
        cwd: lab.folder,
        stdio: 'ignore',
      });
      const isRunning = async () =>
        (await old.run('docker', 'inspect', '--format={{.State.Running}}', 'wiki-web-1')) === 'true';
      await until('the stop', async () => !(await isRunning()));
      moving.kill('SIGKILL');
      expect([await old.text('wiki'), await isRunning(), (await early.stop()).lost]).toEqual(['v1', true, []]);
      // The next command would take the move up again.
      lab.query("UPDATE jobs SET state = 'failed' WHERE state = 'running' RETURNING id");
    });

    const load = startLoad(old.url('wiki'), { clients: 3, slow: 1, pauseMs: 50, address: old.address });

    await step('it does not start there', async () => {
      const { code, stderr } = await lab.davit(['move', 'wiki', '--to', 'young']);
      expect([code, stderr]).toEqual([1, expect.stringMatching(/exited with code 5.*wiki stays on old/s)]);
      expect([await old.text('wiki'), load.tally.lost]).toEqual(['v1', []]);
    });

    await step('editing the profile by hand starts no empty copy', async () => {
      Object.assign(lab.config.sources[0], { app_profiles: { wiki: 'young' } });
      lab.save({ 'profiles/young.yaml': youngProfile() });
      expect((await lab.davit(['deploy', 'wiki'])).stderr).toContain('davit move wiki --to young');
      Object.assign(lab.config.sources[0], { app_profiles: undefined });
      lab.save();
    });

    await lab.ensureAgent();
    expect(await lab.ok('move', 'wiki', '--to', 'young')).toContain('old passes its requests on until');
    await lab.idle();
    const passedOn = load.tally.acknowledged.length;
    await expect.poll(() => load.tally.acknowledged.length).toBeGreaterThan(passedOn + 5);
    const { lost, acknowledged } = await load.stop();
    expect([lost, linesOf(await inWiki(young, 'cat /data/journal'))]).toEqual([
      [],
      [...early.tally.acknowledged, ...acknowledged].sort(),
    ]);
    expect(await inWiki(young, 'md5sum /files/big; stat -c %u:%g /files/big')).toBe(`${sum}\n7:8`);
    expect(readFileSync(join(lab.folder, 'davit.yaml'), 'utf8')).toMatch(/app_profiles"?: \{ wiki: young \}/);
    const { apps } = JSON.parse(await lab.ok('status', '--json'));
    expect(apps).toMatchObject([
      { name: 'idle', profile: 'old' },
      { name: 'wiki', profile: 'young', state: 'healthy' },
    ]);
    expect([
      await old.run('docker', 'ps', '-aq', '--filter', 'label=davit.app=wiki'),
      await old.run('docker', 'volume', 'ls'),
    ]).toEqual(['', expect.stringContaining('wiki_store')]);

    await step('the old server still heals while it passes requests on', async () => {
      await old.run('docker', 'rm', '-f', 'idle-idle-1');
      await until('the healing', () => old.run('docker', 'ps', '-q', '--filter', 'label=davit.app=idle'));
    });
  },
);
