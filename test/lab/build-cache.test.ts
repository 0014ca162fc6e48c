import { expect, onTestFinished, test } from 'vitest';
import { Homelab } from '../support/homelab.js';
import { LabHost } from '../support/lab-host.js';
import { must } from '../support/processes.js';
import { sleepers } from '../support/registry.js';

/** Leaves 3 MB of cache. */
const dockerfile = (name: string, then = '') => `FROM busybox\nRUN head -c 3000000 /dev/zero >/layer-${name}\n${then}`;

test("davit prunes the cache of its own builds, failed ones too, oldest first, and never the user's", async () => {
  // An engine of its own, since the builds of other tests would pass for davit's.
  const host = await LabHost.start('builder', '10.99.31.2');
  onTestFinished(() => host.stop());
  const lab = await Homelab.create();
  onTestFinished(() => lab.close());
  const limit = (build_cache: string) =>
    lab.save({ 'profiles/builder.yaml': host.profile({ tls: 'none', build_cache }) });
  const cached = async () => {
    const listed = await host.run('docker', 'buildx', 'du', '--verbose');
    return [...listed.matchAll(/\/layer-(\w+)/g)].map(([, name]) => name).sort();
  };
  const ownBuild = (name: string) => must(host.enter('docker', 'build', '-q', '-'), { input: dockerfile(name) });
  await ownBuild('before');
  limit('8MB');
  const files = { ...sleepers({ app: { build: '.' } }), Dockerfile: dockerfile('failed', 'RUN false\n') };
  const repo = await lab.repo('cache', files, { profile: 'builder' });
  const deploy = async (name: string) => {
    await repo.commit({ Dockerfile: dockerfile(name) });
    await lab.ok('deploy', repo.name);
  };
  expect((await lab.davit(['deploy', repo.name])).code).toBe(1);
  await ownBuild('between');
  await deploy('one');
  expect(await cached()).toEqual(['before', 'between', 'failed', 'one']);
  await deploy('two');
  expect(await cached()).toEqual(['before', 'between', 'one', 'two']);
  limit('0B');
  await repo.commit({ Dockerfile: dockerfile('three', 'RUN false\n') });
  expect((await lab.davit(['deploy', repo.name])).code).toBe(1);
  expect(await cached()).toEqual(['before', 'between']);

  const notes = '/home/deploy/davit/state/build-cache.txt';
  await host.run('sh', '-c', `rm ${notes} && mkdir ${notes}`);
  await repo.commit({ Dockerfile: dockerfile('four') });
  const { code, stdout, stderr } = await lab.davit(['deploy', repo.name]);
  expect([code, stdout + stderr]).toEqual([
    0,
    expect.stringMatching(/build cache could not be pruned.*Is a directory/),
  ]);
});
