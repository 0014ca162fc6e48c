import { lstatSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { DOCKERFILE, server } from '../support/apps.js';
import { Homelab } from '../support/homelab.js';
import { attempt, docker } from '../support/processes.js';
import { shared } from '../support/shared.js';

// A restricted repo can make links in its own folder. davit and Docker must follow none of them out of it.

let lab: Homelab;
const outside = (...parts: string[]) => join(lab.folder, 'outside', ...parts);
shared(
  async () => {
    lab = await Homelab.create({ profile: { tls: 'none' } });
    lab.profile.backups = { repository: join(lab.folder, 'backups'), password: 'secret-word' };
    mkdirSync(outside());
    writeFileSync(outside('private.txt'), 'private');
  },
  () => lab.close(),
);

const release = (version: string, mount: string, before = '', web = {}) => ({
  Dockerfile: DOCKERFILE,
  'server.js': server(version, before),
  'compose.yaml': {
    services: { web: { build: '.', environment: { JOURNAL: '/data/journal' }, volumes: [mount], ...web } },
    'x-davit': { watch: '0s' },
  },
});
const swap = () =>
  `fs.rmSync('/data/b', { recursive: true }); fs.symlinkSync(${JSON.stringify(outside())}, '/data/b');`;
const START_FIRST = { deploy: { update_config: { order: 'start-first' } } };

async function deployed(name: string, files: ReturnType<typeof release>) {
  const repo = await lab.repo(name, files, { trusted: false });
  await lab.ok('deploy', repo.name);
  await lab.get(repo.name, '/', { method: 'POST', body: 'kept' });
  return { repo, inner: join(lab.root, 'apps', repo.name, 'a/b') };
}

function expectOutsideUntouched() {
  expect([readdirSync(outside()), readFileSync(outside('private.txt'), 'utf8')]).toEqual([['private.txt'], 'private']);
}

test.each([
  ['held', {}],
  ['beside', START_FIRST],
])(
  'a release that swaps the earlier one’s mount for a link and fails is undone inside its folder: %s',
  async (name, web) => {
    const { repo, inner } = await deployed(name, release('v1', './a/b:/data', '', web));
    await repo.commit(release('v2', './a:/data', `${swap()} process.exit(1);`, web));
    const { code, stdout } = await lab.davit(['deploy', repo.name]);
    expect([code, stdout]).toEqual([1, expect.stringContaining('one mount lies inside another')]);
    expectOutsideUntouched();
    expect([lstatSync(inner).isDirectory(), await lab.text(repo.name, '/file?path=/data/journal')]).toEqual([
      true,
      'kept\n',
    ]);
  },
);

test('with no checkpoint, the earlier container does not start on the link', async () => {
  const { repo } = await deployed('bare', release('v1', './a/b:/data'));
  const files = release('v2', './a:/data', `${swap()} process.exit(1);`);
  await repo.commit({
    ...files,
    'compose.yaml': { ...files['compose.yaml'], 'x-davit': { data: { checkpoint: false } } },
  });
  expect((await lab.davit(['deploy', repo.name])).stderr).toContain('A symlink leads');
  expect(await docker('inspect', '--format={{.State.Status}}', ...(await lab.containers(repo.name)))).toBe('exited');
  expectOutsideUntouched();
});

test('no backup, restore, rollback or restart follows a link that is there by then', async () => {
  const { repo, inner } = await deployed('later', release('v1', './a/b:/data'));
  await repo.commit(release('v2', './a/b:/data'));
  await lab.ok('deploy', repo.name);
  await lab.ok('backup', repo.name);
  await attempt([
    'docker',
    'run',
    '--rm',
    '-v',
    `${join(inner, '..')}:/a`,
    'busybox',
    'sh',
    '-c',
    'mv /a/b /a/c && ln -s "$0" /a/b',
    outside(),
  ]);
  for (const command of [['backup'], ['restore', '--yes'], ['rollback', '--data', '--yes'], ['restart']]) {
    const { code, stderr } = await lab.davit([...command, repo.name]);
    expect([code, stderr], command[0]).toEqual([1, expect.stringMatching(/symlink leads/)]);
  }
  expectOutsideUntouched();
});

test('a link in git cannot take the place of what a container has mounted', async () => {
  const { repo } = await deployed('tracked', release('v1', './a/b:/data:ro', '', { environment: {} }));
  mkdirSync(join(repo.clone, 'a'), { recursive: true });
  symlinkSync(outside(), join(repo.clone, 'a/b'));
  await repo.commit(release('v2', './other:/data', '', START_FIRST));
  expect((await lab.davit(['deploy', repo.name])).stderr).toMatch(
    /A symlink at .*a\/b, where .* has a mount, is not allowed/,
  );
  expect(await lab.text(repo.name)).toBe('v1');
});

test('a restricted app may widen and narrow its mount, and a trusted one may keep its data behind a link', async () => {
  const { repo } = await deployed('honest', release('v1', './a/b:/data'));
  for (const [version, mount, journal] of [
    ['v2', './a:/data', '/data/b/journal'],
    ['v3', './a/b:/data', '/data/journal'],
  ]) {
    await repo.commit(release(version, mount));
    await lab.ok('deploy', repo.name);
    expect([await lab.text(repo.name), await lab.text(repo.name, `/file?path=${journal}`)]).toEqual([
      version,
      'kept\n',
    ]);
  }

  const trusted = await lab.repo('trusted', release('v1', './data:/data'));
  const [disk, folder] = [join(lab.folder, 'second-disk'), join(lab.root, 'apps', trusted.name)];
  for (const path of [disk, folder]) mkdirSync(path, { recursive: true });
  symlinkSync(disk, join(folder, 'data'));
  await lab.ok('deploy', trusted.name);
  await lab.get(trusted.name, '/', { method: 'POST', body: 'kept' });
  expect([await lab.ok('backup', trusted.name), readdirSync(disk)]).toEqual([
    expect.stringContaining('Backed up'),
    ['journal'],
  ]);
});
