import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { mounted, server } from '../support/apps.js';
import { Homelab, until } from '../support/homelab.js';
import { startLoad } from '../support/load.js';
import { docker } from '../support/processes.js';
import type { Repo } from '../support/repo.js';
import { STORY, shared, spoilsShared, step } from '../support/shared.js';
import { onTerminal, screenOf } from '../support/terminal.js';

const PASSWORD = 'a-password-for-the-blog';

let lab: Homelab;
let repo: Repo;

const sh = (name: string, script: string, more: object = {}) => ({
  ...{ name, service: 'web', command: ['sh', '-c', script] },
  ...more,
});
const compose = (...jobs: object[]) => ({
  services: {
    web: mounted({ volumes: ['./data:/data'], environment: { TOKEN: '${PASSWORD}', JOURNAL: '/data/journal' } }),
    tools: {
      ...{ image: 'busybox', scale: 0, volumes: ['./data:/data', '/scratch'], secrets: ['password'] },
      command: ['sh', '-c', 'wget -qO- http://web:3000; echo; wc -c </run/secrets/password; touch /data/from-tools'],
    },
  },
  secrets: { password: { environment: 'PASSWORD' } },
  'x-davit': {
    sites: [{ service: 'web' }],
    watch: '0s',
    jobs: [
      sh('greet', 'echo "$$TOKEN as $$(id -u)"; printf unended >&2; exit 3', { user: 1234 }),
      sh('hang', 'env -i sleep 777 & exec env -i sleep 778', { timeout: '1s' }),
      sh('wait', 'echo waiting; echo >>/data/began; until [ -e /data/go ]; do sleep 0.1; done'),
      { name: 'export', service: 'tools' },
      ...jobs,
    ],
  },
});
const dataFile = (name: string) => join(lab.root, 'apps', repo.name, 'data', name);
const runsOf = async (job: string) => JSON.parse(await lab.ok('jobs', repo.name, job, '--json'));
const processes = async () => docker('top', (await lab.containers(repo.name, 'web'))[0]);

shared(
  async () => {
    lab = await Homelab.create();
    repo = await lab.repo('blog', { 'server.js': server('v1'), 'compose.yaml': compose() });
    lab.save({ [`secrets/${repo.name}.env`]: `PASSWORD=${PASSWORD}\n` });
    await lab.ok('deploy', repo.name);
  },
  () => lab.close(),
);

test('a job runs in its service as its user, and its failure and output are kept', async () => {
  const { code, stdout, stderr } = await lab.davit(['run', repo.name, 'greet']);
  expect({ code, stderr }).toEqual({ code: 1, stderr: 'The job greet failed with code 3.\n' });
  expect(stdout).toContain('*** as 1234');
  expect(await runsOf('greet')).toMatchObject({
    jobs: [{ runs: [{ state: 'failed', exit_code: 3, trigger: 'cli' }] }],
    output: ['*** as 1234', 'unended'],
  });
});

test('a job past its time limit is ended with its children, and its service runs on', async () => {
  expect(await lab.davit(['run', repo.name, 'hang'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('did not finish within 1s'),
  });
  expect(await processes()).not.toContain('sleep 77');
  expect(await lab.text(repo.name)).toBe('v1');
});

test('a one-off container has its service’s network, mounts and secrets, and leaves nothing behind', async () => {
  const before = await lab.containers(repo.name);
  expect(await lab.ok('run', repo.name, 'export')).toContain(
    `one-off container of tools\n  v1\n  ${PASSWORD.length}\n`,
  );
  expect(existsSync(dataFile('from-tools'))).toBe(true);
  expect(await lab.containers(repo.name)).toEqual(before);
});

test('exec passes on the streams, the words and the exit code, and a terminal where there is one', async () => {
  const script = 'cat; echo "$1" >&2; [ -t 1 ] || exit 7';
  const [piped, shown, misused] = await Promise.all([
    lab.davit(['exec', repo.name, '--', 'sh', '-c', script, 'sh', '--help $HOME'], { input: 'a\r\n\x1b' }),
    onTerminal(lab, ['exec', repo.name, 'web', '-u', '1234', '--', 'sh', '-c', '[ -t 0 ] && id -u; exit 5']),
    lab.davit(['exec', repo.name, 'web', 'ls']),
  ]);
  expect(piped).toEqual({ code: 7, stdout: 'a\r\n\x1b', stderr: '--help $HOME\n' });
  expect(shown).toMatchObject({ code: 5, stdout: expect.stringContaining('1234\r\n') });
  expect(misused).toMatchObject({ code: 2, stderr: expect.stringContaining('put -- before the command') });
});

test('restart gives the live release new containers, and loses no request or write', async () => {
  const before = await lab.containers(repo.name);
  await repo.commit({ 'server.js': server('not deployed') });
  const load = startLoad(lab.url(repo.name), { clients: 4 });
  const { code, stdout } = await onTerminal(lab, ['restart', repo.name]);
  const { lost, bodies, acknowledged } = await load.stop();
  await repo.commit({ 'server.js': server('v1') });
  expect([code, lost, [...bodies.keys()]]).toEqual([0, [], ['v1']]);
  expect(screenOf(stdout)).toContain('web: start (a restart was asked for)');
  // On a terminal, the advice on its files is held back, and the last line has the phases.
  expect(stdout).not.toContain('floating tag');
  expect(screenOf(stdout).at(-1)).toMatch(/^\w+ [\d.]+ s( · \w+ [\d.]+ s)+$/);
  expect(readFileSync(dataFile('journal'), 'utf8').trim().split('\n').sort()).toEqual(acknowledged.sort());
  expect(await lab.containers(repo.name)).toEqual([expect.not.stringMatching(before[0])]);
});

test('the agent runs jobs', STORY, async () => {
  spoilsShared();
  const began = (times: number) =>
    until('the job', () => existsSync(dataFile('began')) && readFileSync(dataFile('began')).length === times);
  await lab.ensureAgent();

  await step('a run that a killed agent left is ended, and not repeated', async () => {
    const asked = lab.davit(['run', repo.name, 'wait']);
    await began(1);
    await lab.stopAgent('SIGKILL');
    expect(await asked).toMatchObject({ code: 1, stderr: expect.stringContaining('The job wait was cut off') });
    expect(await processes()).not.toContain('/data/go');
  });

  await step('a deploy waits for a run, in which the app counts as healthy', async () => {
    await lab.ensureAgent();
    const asked = lab.ok('run', repo.name, 'wait');
    await began(2);
    expect(await lab.status(repo.name)).toMatchObject({ state: 'healthy' });
    await repo.commit({ 'compose.yaml': compose(sh('tick', 'echo >>/data/ticks', { schedule: '* * * * * *' })) });
    await lab.webhook(repo);
    const waiting = () => lab.query("SELECT kind, state FROM jobs WHERE state IN ('queued', 'running') ORDER BY id");
    await expect.poll(waiting).toEqual([
      { kind: 'chore', state: 'running' },
      { kind: 'deploy', state: 'queued' },
    ]);
    await docker('exec', (await lab.containers(repo.name, 'web'))[0], 'touch', '/data/go');
    await asked;
    const pushed = () => lab.query("SELECT started_at FROM releases WHERE trigger = 'webhook'");
    await until('the release', () => pushed().length > 0);
    const [{ started_at }] = pushed();
    expect(started_at).toBeGreaterThanOrEqual(Date.parse((await runsOf('wait')).jobs[0].runs[0].finished_at));
  });

  await step('a new schedule is followed', async () => {
    await until('two runs', () => existsSync(dataFile('ticks')) && readFileSync(dataFile('ticks')).length >= 2);
    expect((await runsOf('tick')).jobs[0].runs.at(-1)).toMatchObject({ state: 'succeeded', trigger: 'schedule' });
  });
});
