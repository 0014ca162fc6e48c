import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { mountedApp, server } from '../support/apps.js';
import { Homelab, until } from '../support/homelab.js';
import { request } from '../support/http.js';
import { journalOf, ledger, ledgerCode, WRECKER } from '../support/ledger.js';
import { startLoad } from '../support/load.js';
import { docker, freePort } from '../support/processes.js';
import type { Repo } from '../support/repo.js';
import { shared } from '../support/shared.js';
import { tripwire } from '../support/tripwire.js';

// Apps outlive the agent, also where it dies or hangs while one of them stands still.

const WITHIN_A_MINUTE = { timeout: 60_000 };
const TOKEN = 'watchdog-test-token';

let lab: Homelab;
let wire: Awaited<ReturnType<typeof tripwire>>;
shared(
  async () => {
    lab = await Homelab.create({ config: { admin_token: TOKEN }, profile: { tls: 'none' } });
    wire = await tripwire(join(lab.folder, 'docker.sock'));
    Object.assign(lab.profile, {
      docker: wire.docker,
      backups: { repository: join(lab.folder, 'backups'), password: 'secret-word' },
    });
    lab.save();
  },
  () => lab.close().finally(() => wire.close()),
);

async function deployed(name: string, files: Parameters<Homelab['repo']>[1]) {
  await lab.ensureAgent();
  const repo = await lab.repo(name, files);
  await lab.ok('deploy', repo.name);
  await lab.idle();
  return repo;
}

/** Starts some work, and calls `strike` at the first of its steps that `isIt`. With `drop`, the engine never hears of that step. */
async function strikeAt(
  isIt: (step: string, earlier: string[]) => boolean,
  work: () => Promise<unknown>,
  strike: () => 'drop' | undefined,
) {
  const earlier: string[] = [];
  let struck = false;
  await wire.watch(
    () => work().then(() => until('the step', () => struck)),
    (step) => {
      const isDue = !struck && isIt(step, earlier);
      earlier.push(step);
      struck ||= isDue;
      return isDue ? strike() : undefined;
    },
  );
}

const signal = (name: NodeJS.Signals, drop?: 'drop') => () => {
  lab.agent?.kill(name);
  return drop;
};
const backUp =
  ({ name }: Repo) =>
  () =>
    request(lab.agentUrl(`/api/apps/home/${name}/backup`), {
      method: 'POST',
      headers: { authorization: `Bearer ${TOKEN}` },
    });
const push = (repo: Repo, code: string) => () => repo.commit({ 'server.js': code }).then(() => lab.webhook(repo));
const atCopy = (step: string) => step === 'copy data';
const atStart = (step: string, earlier: string[]) =>
  step.startsWith('start container') && earlier.includes('stop container');
const statesOf = async ({ name }: Repo) =>
  docker('inspect', '--format={{.State.Status}}', ...(await lab.containers(name)));
const backupsOf = async ({ name }: Repo) =>
  JSON.parse(await lab.ok('backups', name, '--json')).backups.filter(({ kind }) => kind === 'backup');
const outcomeOf = ({ name }: Repo) =>
  lab.query(`SELECT state, outcome FROM jobs WHERE kind = 'backup' AND subject = '${name}'`);
const watchdogs = () => docker('ps', '-aq', `--filter=label=davit.root=${lab.root}`, '--filter=label=davit.watchdog');

describe('in the pause of a backup', () => {
  test('the app goes on when the agent is killed', async () => {
    const repo = await deployed('killed', ledger());
    const load = startLoad(lab.url(repo.name), { clients: 2 });
    await strikeAt(atCopy, backUp(repo), signal('SIGKILL', 'drop'));
    await expect.poll(() => statesOf(repo), WITHIN_A_MINUTE).toBe('running');
    await expect.poll(watchdogs).toBe('');
    expect([lab.serving, (await load.stop()).lost, await backupsOf(repo)]).toEqual([false, [], []]);
  });

  test('the app goes on when the agent hangs, and the copy that this disturbed is not kept', async () => {
    const repo = await deployed('hung', ledger());
    // The pause outlasts the time for which the app keeps these clients' connections.
    const load = startLoad(lab.url(repo.name), { clients: 3, pauseMs: 300 });
    await strikeAt(atCopy, backUp(repo), signal('SIGSTOP'));
    expect(await statesOf(repo)).toBe('paused');
    await expect.poll(() => statesOf(repo), WITHIN_A_MINUTE).toBe('running');
    lab.agent?.kill('SIGCONT');
    await lab.idle();
    expect(outcomeOf(repo)).toEqual([
      { state: 'failed', outcome: expect.stringContaining('the server went on without it') },
    ]);
    expect([await backupsOf(repo), (await load.stop()).lost]).toEqual([[], []]);
  });

  test('the app goes on when restic stalls', async () => {
    const repo = await deployed('stalled', ledger());
    const helper = () => docker('ps', '-q', `--filter=label=davit.helper=${repo.name}`);
    // The agent waits meanwhile, so that restic cannot get past the gate at which it waits for the pause.
    await strikeAt((step) => step === 'pause container', backUp(repo), signal('SIGSTOP'));
    await docker('exec', await helper(), 'killall', '-STOP', 'restic');
    lab.agent?.kill('SIGCONT');
    await expect.poll(() => statesOf(repo)).toBe('paused');
    await expect.poll(() => statesOf(repo), WITHIN_A_MINUTE).toBe('running');
    await lab.idle();
    expect(outcomeOf(repo)).toEqual([{ state: 'failed', outcome: expect.stringContaining('did not end within 45 s') }]);
    expect([await backupsOf(repo), await helper()]).toEqual([[], '']);
  });
});

describe('in a hold', () => {
  const held = { environment: { JOURNAL: '/data/journal' }, volumes: ['./data:/data'] };

  /** With no agent, `version` must serve. The next start then has to end at v2, and nothing may be lost. */
  async function survives(repo: Repo, version: string, crash: () => Promise<unknown>) {
    const load = startLoad(lab.url(repo.name), { clients: 3, pauseMs: 50 });
    await crash();
    await until('the end of the agent', () => !lab.serving);
    await expect.poll(() => lab.text(repo.name), WITHIN_A_MINUTE).toBe(version);
    await expect.poll(watchdogs).toBe('');
    await lab.ensureAgent();
    const { lost, acknowledged } = await load.stop();
    expect([lost, journalOf(lab, repo.name)]).toEqual([[], acknowledged.sort()]);
    expect([await lab.text(repo.name), await statesOf(repo), (await lab.status(repo.name)).state]).toEqual([
      'v2',
      'running',
      'healthy',
    ]);
  }

  test('the earlier release comes back with its files, where no new image has touched its data', async () => {
    const repo = await deployed('files', mountedApp('v1', held));
    await survives(repo, 'v1', () => strikeAt(atStart, push(repo, server('v2')), signal('SIGKILL')));
  });

  test('the earlier release comes back during the checkpoint', async () => {
    const repo = await deployed('early', ledger({ restart: 'always' }));
    await survives(repo, 'v1', () => strikeAt(atCopy, push(repo, ledgerCode('v2', 2)), signal('SIGKILL', 'drop')));
  });

  test('a new release that has begun on the data gets the requests once it is ready', async () => {
    const web = {
      post_start: [{ command: ['sh', '-c', 'echo ran >>/data/hook'] }],
      healthcheck: { test: ['CMD', 'test', '-e', '/data/hook'] },
    };
    const repo = await deployed('late', ledger(web));
    const slow = ledgerCode('v2', 2, 'Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 4000);');
    await survives(repo, 'v2', () => strikeAt(atStart, push(repo, slow), signal('SIGKILL', 'drop')));
    expect(await lab.text(repo.name, '/file?path=/data/hook')).toBe('ran\nran\n');
    const { releases } = JSON.parse(await lab.ok('history', repo.name, '--json'));
    expect(releases.map(({ state }) => state)).toEqual(['succeeded', 'succeeded']);
  });

  test('requests go on when the agent hangs before anything has stopped', async () => {
    const repo = await deployed('drain', mountedApp('v1', held));
    const load = startLoad(lab.url(repo.name), { clients: 3, pauseMs: 50 });
    await strikeAt((step) => step === 'hold proxy', push(repo, server('v2')), signal('SIGSTOP'));
    await expect.poll(watchdogs, WITHIN_A_MINUTE).toBe('');
    expect(await lab.text(repo.name)).toBe('v1');
    lab.agent?.kill('SIGCONT');
    await until('the new release', () => load.tally.bodies.has('v2'));
    await lab.idle();
    const { lost, acknowledged } = await load.stop();
    expect([lost, journalOf(lab, repo.name)]).toEqual([[], acknowledged.sort()]);
  });

  test('an agent that wakes after the server went on leaves the new release live', async () => {
    const repo = await deployed('woken', ledger());
    const load = startLoad(lab.url(repo.name), { clients: 3, pauseMs: 50 });
    await strikeAt(atStart, push(repo, ledgerCode('v2', 2)), signal('SIGSTOP'));
    await until('the new release', () => load.tally.bodies.has('v2'), 60_000);
    lab.agent?.kill('SIGCONT');
    await expect.poll(async () => (await lab.status(repo.name)).state).toBe('healthy');
    await expect.poll(() => lab.query("SELECT id FROM jobs WHERE state IN ('queued', 'running')")).toEqual([]);
    const { lost, acknowledged } = await load.stop();
    expect([lost, journalOf(lab, repo.name), await statesOf(repo)]).toEqual([[], acknowledged.sort(), 'running']);
  });

  test('nothing starts on data that a release has wrecked, and requests wait until it is back', async () => {
    const repo = await deployed('wrecked', ledger());
    const load = startLoad(lab.url(repo.name), { clients: 3, pauseMs: 50 });
    await strikeAt(atStart, push(repo, WRECKER), signal('SIGKILL'));
    await expect.poll(watchdogs).toBe('');
    expect(await statesOf(repo)).toBe('exited\nexited');
    await lab.ensureAgent();
    const { lost, acknowledged } = await load.stop();
    expect([lost, journalOf(lab, repo.name), await lab.text(repo.name)]).toEqual([[], acknowledged.sort(), 'v1']);
  });

  test.each([
    ['a moment ago, and still listens', 0, false],
    ['days ago, and has stopped since', 3 * 86_400_000, true],
  ])('what clients of a published port wrote stays, where the release started %s', async (_when, ago, stops) => {
    const port = await freePort();
    const repo = await deployed(
      `port${port}`,
      ledger({ ports: [`127.0.0.1:${port}:3000`] }, { sites: [{ service: 'web' }] }),
    );
    // As with a release that had no watchdog.
    await strikeAt(atStart, push(repo, ledgerCode('v2')), signal('SIGSTOP'));
    await docker('rm', '-f', await watchdogs());
    const write = () => request(`http://127.0.0.1:${port}/`, { method: 'POST', body: 'direct' });
    await until('the new version', () => request(`http://127.0.0.1:${port}/`).catch(() => undefined));
    await lab.stopAgent('SIGKILL');
    expect((await write()).body).toBe('v2');
    if (stops) await docker('stop', ...(await lab.containers(repo.name)));
    const path = join(lab.root, 'state', repo.name, 'checkpoints.json');
    const list = JSON.parse(readFileSync(path, 'utf8'));
    list.checkpoints[0].at -= ago;
    writeFileSync(path, `${JSON.stringify(list)}\n`);

    await lab.ensureAgent();
    expect([await lab.text(repo.name), journalOf(lab, repo.name)]).toEqual(['v2', ['direct']]);
    expect(lab.log).toContain(`davit rollback ${repo.name} 1 --data`);
  });
});
