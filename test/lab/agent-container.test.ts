import { join, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { mountedApp, server } from '../support/apps.js';
import { Homelab } from '../support/homelab.js';
import { must } from '../support/processes.js';

test('the agent runs from the shipped Compose file, and bind mounts still lead to the right files', async () => {
  const lab = await Homelab.create();
  const root = `${lab.folder}-root`;
  const env = { DAVIT_NAME: `agent-${lab.suffix}`, DAVIT_CONFIG: lab.folder, DAVIT_ROOT: root };
  const compose = (...args: string[]) =>
    must(['docker', 'compose', '-f', 'packaging/compose.yaml', '-f', join(lab.folder, 'local.yaml'), ...args], { env });
  try {
    // The lab has no base image to build from, so this machine's Node, git and Compose are lent to an empty one.
    const lent = ['/usr', '/lib', '/lib64', process.execPath, resolve('.'), process.env.LAB_TOOLS].map(
      (path) => `${path}:${path}:ro`,
    );
    const plugins = `${process.env.LAB_TOOLS}/usr/libexec/docker/cli-plugins:/root/.docker/cli-plugins:ro`;
    const davit = {
      image: 'busybox:latest',
      entrypoint: [...lab.program],
      command: ['serve'],
      environment: { HOME: '/root' },
      volumes: [...lent, plugins],
    };
    lab.profile.root = root;
    const repo = await lab.repo(
      'inside',
      mountedApp('v1', { environment: { JOURNAL: '/data/journal' }, volumes: ['./data:/data'] }),
    );
    lab.save({ 'local.yaml': { services: { davit } } });
    await compose('up', '-d', '--no-build');
    await expect.poll(() => lab.text(repo.name).catch(String)).toBe('v1');
    await lab.push(repo, { 'server.js': server('v2') });
    expect((await lab.get(repo.name, '/', { method: 'POST', body: 'on the host' })).body).toBe('v2');
    expect(await must(['cat', join(root, 'apps', repo.name, 'data/journal')])).toBe('on the host');
  } finally {
    await compose('down');
    await Object.assign(lab, { root }).close();
  }
});
