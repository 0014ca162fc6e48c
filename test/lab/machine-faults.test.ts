import { mkdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { mountedApp, server } from '../support/apps.js';
import { Homelab, until } from '../support/homelab.js';
import { LabHost } from '../support/lab-host.js';
import { startLoad } from '../support/load.js';
import { attempt, must } from '../support/processes.js';
import type { Repo } from '../support/repo.js';
import { shared } from '../support/shared.js';

const ROOT = '/home/deploy/davit';
let lab: Homelab;
let host: LabHost;
let repo: Repo;
let data: string;
const answer = () => host.text(repo.name).catch(String);
const containers = async () =>
  (await host.run('docker', 'ps', '-aq', '--filter', `label=davit.app=${repo.name}`)).split('\n');

shared(
  async () => {
    [lab, host] = await Promise.all([Homelab.create(), LabHost.start('frail', '10.99.80.2')]);
    data = join(lab.folder, 'data');
    mkdirSync(data);
    await must(['mount', '-t', 'tmpfs', '-o', 'size=16m', 'tmpfs', data]);
    await host.run('sh', '-ec', 'mkdir "$1"; mount -t tmpfs -o size=4m,uid=2000 tmpfs "$1"', 'sh', ROOT);
    lab.profile = host.profile();
    repo = await lab.repo('frail', mountedApp('v1', { volumes: ['./data:/data'] }, { 'x-davit': { watch: '0s' } }));
    await lab.serve();
    await lab.idle();
  },
  async () => {
    await lab.stopAgent('SIGKILL');
    await Promise.all([host.stop(), must(['umount', '--lazy', data])]);
    await lab.close();
  },
);

test("a full disk on the server or the agent's machine leaves the site serving, and the push goes on once there is room", async () => {
  const live = await host.version(repo.name);
  const load = startLoad(host.url(repo.name), { clients: 3, address: host.address });
  await attempt(host.enter('dd', 'if=/dev/zero', `of=${ROOT}/filler`, 'bs=4k'));
  await lab.push(repo, { 'server.js': server('v2') });
  expect([await answer(), lab.log]).toEqual([live, expect.stringContaining('Free some disk space')]);
  await host.run('rm', `${ROOT}/filler`);
  await expect.poll(answer).toBe('v2');
  await lab.idle();

  await attempt(['dd', 'if=/dev/zero', `of=${data}/filler`, 'bs=4k']);
  await repo.commit({ 'server.js': server('v3') });
  const { status } = await lab.webhook(repo);
  await expect.poll(() => lab.log).toMatch(/disk is full|No space left|could not be stored/);
  expect([await answer(), lab.agent?.exitCode]).toEqual(['v2', null]);
  rmSync(join(data, 'filler'));
  // The database may still have had room. If not, the forge was told to deliver again.
  expect([202, 503]).toContain(status);
  if (status === 503) await lab.webhook(repo);
  await expect.poll(answer).toBe('v3');
  await lab.idle();
  expect((await load.stop()).lost).toEqual([]);
});

test('an engine that restarts in the middle of a hold ends with the new version and one container', async () => {
  const waiting =
    "fs.writeFileSync('/data/waiting', ''); while (!fs.existsSync('/data/go')) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50);";
  await repo.commit(mountedApp('', { volumes: ['./data:/data'], init: true }, { 'x-davit': { watch: '0s' } }));
  await repo.commit({ 'server.js': server('v4', waiting) });
  await lab.webhook(repo);
  await until('the new container', () => host.has(`${ROOT}/apps/${repo.name}/data/waiting`));
  const pid = readFileSync(host.path('engine/dockerd.pid'), 'utf8').trim();
  await host.run('sh', '-c', 'kill "$1"; while kill -0 "$1" 2>/dev/null; do sleep 0.1; done', 'sh', pid);
  await host.run('touch', `${ROOT}/apps/${repo.name}/data/go`);
  await host.run(join(process.cwd(), 'scripts/lab/engine'), '/run/host/engine');
  await expect.poll(async () => (await lab.status(repo.name)).state, { timeout: 120_000 }).toBe('healthy');
  expect([await answer(), (await containers()).length]).toEqual(['v4', 1]);
});

test("a repo is fetched over SSH with the source's key, and never from a host whose key is unknown", async () => {
  const remote = await lab.repo(
    'remote',
    { 'compose.yaml': 'services: {}\nx-davit: { sites: [{ static: . }] }\n', 'index.html': 'by ssh' },
    null,
  );
  await must(['cp', '-r', remote.url, host.path('home/deploy/remote.git')]);
  await host.run('chown', '-R', 'deploy', '/home/deploy/remote.git');
  const source = {
    repo: `deploy@${host.address}:remote.git`,
    ssh_key: host.path('login_key'),
    known_hosts_file: '/dev/null',
  };
  lab.config.sources.push(source);
  lab.save();
  expect(await lab.davit(['deploy', 'remote'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Its host key is unknown'),
  });
  source.known_hosts_file = host.path('known_hosts');
  lab.save();
  await lab.ok('deploy', 'remote');
  expect(await host.text('remote')).toBe('by ssh');
});
