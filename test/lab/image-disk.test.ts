import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import type { Report } from '../../src/report/model.js';
import { Homelab, until } from '../support/homelab.js';
import { attempt, must } from '../support/processes.js';

/** In a network namespace of its own, where it cannot touch the bridge of the lab's engine. */
function daemon(...argv: string[]) {
  const child = spawn('unshare', ['--net', ...argv], { stdio: 'ignore' });
  onTestFinished(async () => void (child.kill() && (await once(child, 'exit'))));
}

test("the disk of a containerd that holds the images is watched, though it is outside Docker's data", async () => {
  const lab = await Homelab.create();
  onTestFinished(() => lab.close());
  const at = (name: string) => join(lab.folder, name);
  mkdirSync(at('images'));
  await must(['mount', '-t', 'tmpfs', '-o', 'size=64m', 'images', at('images')]);
  onTestFinished(async () => void (await must(['umount', '-l', at('images')])));
  lab.profile.docker = `unix://${at('docker.sock')}`;
  lab.save({
    'containerd.toml': 'version = 2\ndisabled_plugins = ["io.containerd.grpc.v1.cri"]\n',
    'daemon.json': JSON.stringify({
      features: { 'containerd-snapshotter': true },
      containerd: at('c.sock'),
      hosts: [lab.profile.docker],
      'data-root': at('engine'),
      'exec-root': at('run'),
      pidfile: at('pid'),
      bridge: 'none',
      iptables: false,
    }),
  });
  const docker = ['docker', '-H', String(lab.profile.docker)];
  daemon('containerd', '-c', at('containerd.toml'), '--root', at('images'), '--state', at('c'), '-a', at('c.sock'));
  daemon('dockerd', '--config-file', at('daemon.json'));
  await until('the engine', async () => (await attempt([...docker, 'version'])).code === 0, 60_000, 200);
  await must([...docker, 'import', join(process.env.LAB_TOOLS ?? '', 'images/busybox.tar'), 'busybox']);
  const id = await must([...docker, 'run', '-d', '--network=none', 'busybox', 'sleep', '600']);
  onTestFinished(async () => void (await must([...docker, 'rm', '-f', id])));

  const report: Report = JSON.parse((await lab.davit(['report', '--json'])).stdout);
  expect(report.servers[0].disks).toContainEqual(
    expect.objectContaining({ mount: at('images'), total_bytes: 2 ** 26 }),
  );
});
