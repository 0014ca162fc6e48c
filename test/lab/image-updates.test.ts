import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { hashSync } from 'bcryptjs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import type { Report } from '../../src/report/model.js';
import { Homelab, until } from '../support/homelab.js';
import { request } from '../support/http.js';
import { docker, freePort, must } from '../support/processes.js';

let lab: Homelab;
let registry: ChildProcess;
let image: string;
let env: object;

async function publish(version: string) {
  await must(['docker', 'build', '-q', '-t', image, '-'], { input: `FROM busybox:latest\nENV VERSION=${version}\n` });
  await must(['docker', 'push', '-q', image], { env });
  await docker('rmi', image);
}

async function report(): Promise<Report> {
  return JSON.parse((await lab.davit(['report', '--json'], { env })).stdout);
}

beforeAll(async () => {
  lab = await Homelab.create({ config: { monitor: { disk_percent: 100 } } });
  const address = `127.0.0.1:${await freePort()}`;
  const auth = { htpasswd: { realm: 'lab', path: 'htpasswd' } };
  lab.save({
    'registry.yaml': { version: '0.1', storage: { inmemory: {} }, http: { addr: address }, auth },
    htpasswd: `me:${hashSync('registry-password', 4)}\n`,
    'docker/config.json': JSON.stringify({ auths: { [address]: { auth: btoa('me:registry-password') } } }),
    'docker/cli-plugins': { symlink: `${process.env.DOCKER_CONFIG}/cli-plugins` },
  });
  env = { DOCKER_CONFIG: `${lab.folder}/docker` };
  registry = spawn('docker-registry', ['serve', 'registry.yaml'], { cwd: lab.folder, stdio: 'ignore' });
  await until('the registry', () => request(`http://${address}/v2/`).catch(() => undefined));
  image = `${address}/tool-${lab.suffix}:latest`;
  await publish('1');
  const tool = { image, command: ['sleep', '600'], init: true };
  await lab.repo('tool', { 'compose.yaml': { services: { tool }, 'x-davit': { sites: [], watch: '0s' } } });
  await lab.serve(env);
  await lab.idle();
});

afterAll(async () => {
  if (registry?.kill('SIGKILL')) await once(registry, 'exit');
  await lab?.close();
});

test('a tag that has moved in a private registry is noted, and a registry that is away sinks nothing', async () => {
  expect((await report()).apps[0].images).toEqual([{ image, newer: false }]);
  await publish('2');
  const moved = await report();
  expect(moved).toMatchObject({ ok: true, apps: [{ images: [{ image, newer: true }] }] });
  expect(moved.attention).toContainEqual(
    expect.objectContaining({ severity: 'note', fix: expect.stringContaining('--pull') }),
  );

  registry.kill('SIGKILL');
  await once(registry, 'exit');
  expect(await report()).toMatchObject({
    ok: true,
    apps: [{ images: [{ newer: null, error: expect.stringContaining('refused') }] }],
  });
});
