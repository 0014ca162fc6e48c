import { randomBytes } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import type { Profile } from '../../src/config/profiles.js';
import {
  absentFiles,
  blobId,
  diffManifests,
  type FileSwap,
  makeFolders,
  pathsLeaving,
  readFiles,
  stageFiles,
  swapFiles,
  unswapFiles,
} from '../../src/server/files.js';
import { Server } from '../../src/server/server.js';
import { mountedApp, server as program } from '../support/apps.js';
import { Homelab } from '../support/homelab.js';
import { LabHost } from '../support/lab-host.js';
import { newAgeKey, sopsFile } from '../support/sops.js';

let nas: LabHost;
beforeAll(async () => {
  nas = await LabHost.start('nas', '10.99.31.2');
});
afterAll(() => nas.stop());

type Texts = Record<string, string>;

/** An app's folder that `user` deploys to, with these files in place. */
async function appOf(user: string, first: Texts, image = 'caddy:2') {
  const root = `/home/deploy/a "b",${randomBytes(3).toString('hex')}`;
  const profile = nas.profile({ name: 'nas', docker: `ssh://${user}@${nas.address}`, root, proxy: { image } });
  const server = new Server({ ...profile, ssh: { ...profile.ssh, docker_socket: '/var/run/docker.sock' } } as Profile);
  onTestFinished(() => server.close());
  await server.connect();
  const folder = server.path('apps/app');
  const manifest = (texts: Texts) =>
    Object.fromEntries(
      Object.entries(texts).map(([path, text]) => [
        `${folder}/${path}`,
        { oid: blobId(Buffer.from(text)), mode: '600' },
      ]),
    );
  const stage = async (before: Texts, after: Texts): Promise<FileSwap> => {
    const changes = diffManifests(manifest(before), manifest(after), [], [folder]);
    const swap = { work: server.path('state/app/work'), aside: server.path('saved/app'), changes };
    const blobs = Object.values(after).map((text) => Buffer.from(text));
    await stageFiles(server, swap, async (oid) => blobs.find((blob) => blobId(blob) === oid) as Buffer);
    return swap;
  };
  await swapFiles(server, await stage({}, first));
  const asRoot = (script: string) => nas.run('sh', '-ec', `cd "$1"; ${script}`, 'sh', folder);
  /** Each path with its owner, and for a file its text. */
  const listing = async () =>
    (
      await asRoot(
        String.raw`find . -mindepth 1 -printf '%P %U:%G ' \( -type f -exec cat {} \; -o -true \) -printf '\n'`,
      )
    )
      .split('\n')
      .map((line) => line.trim())
      .sort();
  return { server, folder, stage, asRoot, listing };
}

describe.each([
  ['root', '0:0'],
  ['deploy', '2000:2000'],
])('as %s', (user, own) => {
  test('an edited file keeps its owner and group, and an undo brings back the very same file', async () => {
    const [before, after] = [
      { a: 'one', b: 'one', c: 'one' },
      { a: 'two', b: 'two', c: 'two' },
    ];
    const { server, stage, asRoot, listing } = await appOf(user, before);
    await asRoot('chown 1000:1001 a; chgrp 1002 b');
    const inode = await asRoot('stat -c %i a');
    const owned = (text: string) => [`a 1000:1001 ${text}`, `b ${own.split(':')[0]}:1002 ${text}`, `c ${own} ${text}`];
    const swap = await stage(before, after);
    expect(await swapFiles(server, swap)).toEqual([]);
    expect(await listing()).toEqual(owned('two'));
    for (const _time of [1, 2]) expect(await unswapFiles(server, swap)).toEqual([]);
    expect([await listing(), await asRoot('stat -c %i a')]).toEqual([owned('one'), inode]);
  });

  test('an undo takes back all the files of a new folder, and a second one none that came since', async () => {
    const { server, stage, asRoot, listing } = await appOf(user, { a: 'one' });
    const swap = await stage({ a: 'one' }, { a: 'one', 'new/b': 'b', 'new/c': 'c', 'new/d': 'd' });
    await swapFiles(server, swap);
    expect(await listing()).toHaveLength(5);
    await unswapFiles(server, swap);
    expect(await listing()).toEqual([`a ${own} one`, `new ${own}`]);
    await asRoot('printf mine >new/d');
    await unswapFiles(server, swap);
    expect(await listing()).toContain('new/d 0:0 mine');
  });
});

test("files in root's folders are added, changed, removed, saved and put back", async () => {
  const before = { 'config/changed': 'one', 'config/edited': 'one', 'config/removed': 'one' };
  const after = { 'config/changed': 'two', 'config/edited': 'two', 'config/new/file': 'two', was: 'a folder' };
  const { server, stage, asRoot, listing } = await appOf('deploy', before);
  await asRoot('chown -R 0:0 config; chmod 700 config; printf mine >config/edited; mkdir -p was/empty');
  const swap = await stage(before, after);
  expect(await swapFiles(server, swap)).toEqual([expect.stringContaining('config/edited was changed on the server')]);
  expect(await listing()).toEqual([
    ...['config 0:0', 'config/changed 0:0 two', 'config/edited 0:0 two'],
    ...['config/new 2000:2000', 'config/new/file 2000:2000 two', 'was 2000:2000 a folder'],
  ]);
  expect(await unswapFiles(server, swap)).toEqual([]);
  expect(await listing()).toEqual([
    ...[
      'config 0:0',
      'config/changed 0:0 one',
      'config/edited 0:0 mine',
      'config/new 2000:2000',
      'config/removed 0:0 one',
    ],
  ]);
  await server.sh('rm -r "$1" "$2"', [swap.work, server.path('saved')]);
  expect(await nas.run('docker', 'ps', '-aq', '--filter', 'name=davit-files')).toBe('');
});

test("an app's folder may be a symlink to another disk", async () => {
  const { server, folder, stage, asRoot, listing } = await appOf('deploy', { a: 'one' });
  await asRoot('chown 1000:1000 a; to=$(mktemp -dp /srv); chmod 755 "$to"; mv "$1" "$to"; ln -s "$to/app" "$1"');
  const swap = await stage({ a: 'one' }, { a: 'two' });
  await swapFiles(server, swap);
  expect(await listing()).toEqual(['a 1000:1000 two']);
  expect(String(await readFiles(server, folder, [`${folder}/a`]))).toBe('two');
  await unswapFiles(server, swap);
  expect(await listing()).toEqual(['a 1000:1000 one']);
});

test('what only root can see is still read, found and checked', async () => {
  const { server, folder, asRoot } = await appOf('deploy', { 'data/.env': 'A=1' });
  await asRoot('chown -R 0:0 data; chmod 700 data; ln -s /srv data/out');
  const [env, out, none] = ['.env', 'out', 'none'].map((name) => `${folder}/data/${name}`);
  expect(await readFiles(server, folder, [none, '/srv/none', env])).toEqual([undefined, undefined, Buffer.from('A=1')]);
  expect(await absentFiles(server, [env, none])).toEqual([none]);
  expect(await pathsLeaving(server, folder, [env, out, none])).toEqual([out]);
  await makeFolders(server, [env, `${none}/deep`]);
  expect(await asRoot('stat -c %u data/.env data/none data/none/deep')).toBe('0\n2000\n2000');
});

test("the user's own files need no container, and one that cannot run changes nothing", async () => {
  const { server, stage, asRoot, listing } = await appOf('deploy', { a: 'one', b: 'one' }, 'Not an image');
  await asRoot('chown 1000:1000 b');
  const swap = await stage({ a: 'one', b: 'one' }, { a: 'two', b: 'two' });
  await expect(swapFiles(server, swap)).rejects.toThrow(
    "Check that this image runs, or give the files to davit's user",
  );
  expect(await unswapFiles(server, swap)).toEqual([]);
  expect(await listing()).toEqual(['a 2000:2000 one', 'b 1000:1000 one']);
});

test('a folder that Docker made and a chowned secret go through a deploy, an undone one and a rollback', async () => {
  const lab = await Homelab.create();
  onTestFinished(() => lab.close());
  const key = await newAgeKey();
  const sealed = (value: string) => sopsFile('key.env', `TOKEN=${value}\n`, [key]);
  const web = { user: '1000', volumes: ['./config:/config'], secrets: ['key'] };
  const files = mountedApp('v1', web, { secrets: { key: { file: 'key.env' } } });
  const repo = await lab.repo('owned', { ...files, 'key.env': await sealed('first') }, { profile: 'nas' });
  lab.save({ 'secrets/age.key': key, 'profiles/nas.yaml': nas.profile() });
  await lab.ok('deploy', repo.name);
  const folder = `/home/deploy/davit/apps/${repo.name}`;
  await nas.run('chown', '1000:1000', `${folder}/key.env`);
  const seen = async () => [
    await nas.run('stat', '-c', '%u:%g %a', `${folder}/key.env`, `${folder}/config`),
    await nas.text(repo.name, '/file?path=/run/secrets/key'),
    await nas.text(repo.name, '/file?path=/config/app.conf'),
  ];
  const owners = '1000:1000 600\n0:0 755';

  await repo.commit({ 'config/app.conf': 'two', 'key.env': await sealed('second') });
  expect(await lab.ok('deploy', repo.name)).not.toContain('changed on the server');
  expect(await seen()).toEqual([owners, 'TOKEN=second\n', 'two']);
  const broken = program('v3', 'process.exit(7);');
  await repo.commit({ 'config/app.conf': 'three', 'key.env': await sealed('third'), 'server.js': broken });
  expect((await lab.davit(['deploy', repo.name])).code).toBe(1);
  expect(await seen()).toEqual([owners, 'TOKEN=second\n', 'two']);
  await lab.ok('rollback', repo.name);
  expect(await seen()).toEqual([owners, 'TOKEN=first\n', expect.stringContaining('ENOENT')]);
});
