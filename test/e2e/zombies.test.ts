import { expect, onTestFinished, test } from 'vitest';
import { Docker } from '../../src/server/dockerode.js';
import { mountedApp } from '../support/apps.js';
import { Homelab } from '../support/homelab.js';
import { startLoad } from '../support/load.js';
import { docker } from '../support/processes.js';

const TASK_LIMIT = 300;

async function zombiesIn(container: string) {
  const states = await docker('exec', container, 'sh', '-c', 'cat /proc/[0-9]*/stat 2>/dev/null || :');
  return states.split('\n').filter((line) => line.includes(') Z ')).length;
}

/** Makes the proxy anew as davit 0.1 made it, with no init, under the kind of limit that systemd sets. */
async function withoutInit(name: string) {
  const endpoint = await docker('context', 'inspect', '--format', '{{.Endpoints.docker.Host}}');
  const engine = new Docker({ socketPath: endpoint.slice('unix://'.length), host: undefined, protocol: 'http' });
  const { Config, HostConfig, NetworkSettings } = await engine.getContainer(name).inspect();
  await docker('rm', '-f', name);
  await engine.createContainer({ ...Config, name, HostConfig: { ...HostConfig, Init: false, PidsLimit: TASK_LIMIT } });
  for (const network of Object.keys(NetworkSettings.Networks))
    if (network !== HostConfig.NetworkMode) await docker('network', 'connect', network, name);
  await docker('start', name);
}

async function deployed() {
  const lab = await Homelab.create({ profile: { tls: 'none' } });
  onTestFinished(() => lab.close());
  const repo = await lab.repo('blog', mountedApp('v1'));
  await lab.ok('deploy', repo.name);
  return { lab, repo, proxy: await lab.proxyName() };
}

test('a new proxy waits for the orphans of any command', async () => {
  const { proxy } = await deployed();
  await docker('exec', proxy, 'sh', '-c', 'for each in 1 2 3; do (true &); done; sleep 0.5');
  await expect.poll(() => zombiesIn(proxy), { timeout: 5000 }).toBe(0);
});

test('an earlier proxy that is full of zombies gets room and no more of them, with no restart', async () => {
  const { lab, repo, proxy } = await deployed();
  await withoutInit(proxy);
  await expect.poll(() => lab.text(repo.name).catch(() => '')).toBe('v1');
  const startedAt = () => docker('inspect', '--format={{.State.StartedAt}}', proxy);
  const [started, load] = [await startedAt(), startLoad(lab.url(repo.name), { clients: 2 })];
  await docker('exec', proxy, 'sh', '-c', 'for each in $(seq 250); do (true &); done; sleep 0.5');
  const before = await zombiesIn(proxy);
  expect(before).toBeGreaterThan(240);
  const doctor = async () =>
    JSON.parse((await lab.davit(['doctor', '--json'])).stdout).checks.find(({ name }) => name === 'proxy tasks').state;
  expect(await doctor()).toBe('failed');

  await repo.commit(mountedApp('v2', { healthcheck: { test: ['CMD', 'true'] } }));
  await lab.ok('deploy', repo.name);
  for (let probes = 0; probes < 5; probes++) expect((await lab.status(repo.name)).state).toBe('healthy');
  // An orphan of `timeout` lives for a second.
  await docker('exec', proxy, 'sleep', '1.5');

  expect([await zombiesIn(proxy), await doctor()]).toEqual([before, 'ok']);
  const limit = Number(await docker('inspect', '--format={{.HostConfig.PidsLimit}}', proxy));
  expect(limit).toBeGreaterThanOrEqual(TASK_LIMIT + before);
  expect([await startedAt(), (await load.stop()).lost, await lab.text(repo.name)]).toEqual([started, [], 'v2']);
});
