import { join } from 'node:path';
import { expect, test } from 'vitest';
import { sleeper } from '../support/apps.js';
import { Homelab } from '../support/homelab.js';
import { attempt, docker } from '../support/processes.js';
import { shared } from '../support/shared.js';

let lab: Homelab;
shared(
  async () => {
    lab = await Homelab.create({ profile: { tls: 'none' } });
  },
  () => lab.close(),
);

const stack = (script: string, more: object) => ({
  'compose.yaml': {
    services: { worker: sleeper({ command: ['sh', '-c', script], restart: 'always', ...more }) },
    'x-davit': { sites: [] },
  },
});

test.each([
  ['declares a port', 'sleep 1; exit 1', { expose: [9000] }],
  ['has a health check', 'sleep 0.3; exit 1', { healthcheck: { test: ['CMD', 'false'] } }],
])('a service that %s and crashes in a loop never goes live, and the command ends', async (name, script, more) => {
  const repo = await lab.repo(name.split(' ')[0], stack(script, more));
  for (let tries = 0; tries < 3; tries++) {
    const { code, stderr } = await lab.davit(['deploy', repo.name]);
    expect([code, stderr]).toEqual([1, expect.stringContaining('worker exited with code 1 before it was ready')]);
  }
});

test('a command that the engine refuses to start leaves no connection open', async () => {
  const id = await docker('run', '--detach', `--label=davit.root=${lab.root}`, 'busybox', 'sleep', '60');
  const socketPath = (await docker('context', 'inspect', '--format', '{{.Endpoints.docker.Host}}')).slice(
    'unix://'.length,
  );
  const program = `
    import { Docker } from ${JSON.stringify(join(import.meta.dirname, '../../src/server/dockerode.ts'))};
    const container = new Docker({ socketPath: process.argv[1] }).getContainer(process.argv[2]);
    const exec = await container.exec({ Cmd: ['true'], AttachStdout: true });
    await container.pause();
    await exec.start({ hijack: true, stdin: true }).catch((error) => console.log(error.statusCode));`;
  const { code, stdout } = await attempt([
    process.execPath,
    '--import=tsx',
    '--input-type=module',
    '-e',
    program,
    socketPath,
    id,
  ]);
  expect([code, stdout]).toEqual([0, '409\n']);
});

test('a declared port that nothing listens on is not taken for one that answers', async () => {
  const repo = await lab.repo('silent', stack('sleep 3600', { expose: [9000] }));
  expect(await lab.ok('deploy', repo.name)).toContain('worker runs, but was not seen to listen on port 9000');
});
