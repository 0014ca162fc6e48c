import { join } from 'node:path';
import { beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { appUpdatesSchema } from '../../src/config/schema/updates.js';
import { referenceOf } from '../../src/registry/reference.js';
import { Store } from '../../src/store/store.js';
import { Catalog } from '../../src/updates/catalog.js';
import { findUpdates, type ImageUse } from '../../src/updates/find.js';
import type { ImageUpdate } from '../../src/updates/model.js';
import { stepsFrom } from '../../src/updates/versions.js';
import { describeNoUpdate } from '../../src/updates/words.js';
import { folderWith } from '../support/folders.js';
import { registryApi } from '../support/registry-api.js';
import type { Files } from '../support/repo.js';

const daysAgo = (days: number) => new Date(Date.now() - days * 864e5).toISOString();

function useDockerConfig(config: object, files: Files = {}) {
  const folder = folderWith({ 'config.json': JSON.stringify(config), ...files });
  vi.stubEnv('DOCKER_CONFIG', folder);
  vi.stubEnv('PATH', `${join(folder, 'bin')}:${process.env.PATH}`);
}

beforeEach(() => {
  useDockerConfig({});
  return () => void vi.unstubAllEnvs();
});

async function setUp(images: string[], password?: string) {
  const registry = await registryApi(password);
  for (const image of images) registry.publish(image);
  const store = new Store(folderWith({}), false, () => {});
  onTestFinished(() => void store.db.close());
  const rejected: ImageUpdate[] = [];
  const find = (services: Record<string, string>, settings: object = {}, use: Partial<ImageUse> = {}) =>
    findUpdates(
      Object.entries(services).map(([service, image]) => ({
        ...{ service, image: `${registry.host}/${image}`, platforms: ['linux/amd64'], digests: [] },
        ...use,
      })),
      { catalog: new Catalog(store, 30_000), settings: appUpdatesSchema.parse(settings), rejected },
    );
  const taken = async (...args: Parameters<typeof find>) => {
    const { available, errors } = await find(...args);
    expect(errors).toEqual([]);
    return available.map(({ to }) => to);
  };
  return { ...registry, rejected, find, taken };
}

test.each([
  ['postgres', 'docker.io', 'library/postgres', 'latest'],
  ['index.docker.io/me/blog:1.2', 'docker.io', 'me/blog', '1.2'],
  ['localhost:5000/a/b/c:v1@sha256:00', 'localhost:5000', 'a/b/c', 'v1'],
])('%s is asked for at %s', (image, host, path, tag) => {
  expect(referenceOf(image)).toMatchObject({ host, path, tag });
});

test.each([
  ['1.2.3', '1.2.4 1.3 v1.2.5 1.2.6-alpine 1.2.3.1 1.2.2 latest', '1.2.4'],
  ['v1.9-alpine', 'v1.10-alpine v1.11 1.12-alpine v1.13-alpine3.20 v2.0-alpine', 'v2.0-alpine v1.10-alpine'],
  ['3', '4 10 20240606 3.1', '10 4'],
  ['2024.09.1', '2024.10.0 2024.9.1 2025.01.0b1', '2024.10.0'],
  ['1.0.0-rc1', '1.1.0-rc1 1.1.0', ''],
  ['latest', '1.0 stable', ''],
])('%s is followed by tags of its own shape', (current, tags, expected) => {
  expect(stepsFrom(current, tags.split(' ')).map(({ tag }) => tag)).toEqual(expected.split(' ').filter(Boolean));
});

test.each([
  ['none', []],
  ['digest', []],
  ['patch', ['2.3.4']],
  ['minor', ['2.10.0']],
  [undefined, ['2.10.0']],
  ['major', ['3.0.0']],
])('allow: %s takes %j, from a list of several pages', async (allow, expected) => {
  const { taken } = await setUp(['2.3.0', '2.3.4', '2.10.0', '2.11.0-beta', '3.0.0'].map((tag) => `me/app:${tag}`));
  expect(await taken({ web: 'me/app:2.3.0' }, { allow })).toEqual(expected);
});

test('a version that lacks a server’s platform is passed over', async () => {
  const { publish, taken } = await setUp(['app:1.4']);
  publish('app:1.3', { platforms: ['linux/arm64/v8', 'windows/amd64', 'unknown/unknown'] });
  publish('app:1.2', { platforms: ['linux/amd64', 'linux/arm64', 'linux/arm/v7'] });
  publish('app:1.1', { platforms: ['linux/arm/v6'] });
  const on = (...platforms: string[]) => taken({ web: 'app:1.0' }, {}, { platforms });
  expect([await on('linux/amd64'), await on('linux/arm64'), await on('linux/arm/v6')]).toEqual([
    ['1.4'],
    ['1.3'],
    ['1.1'],
  ]);
  expect([await on('linux/amd64', 'linux/arm64'), await on('linux/riscv64')]).toEqual([['1.2'], []]);
});

test('min_age counts from the build, or from the first sight of an image that gives no true time', async () => {
  const { publish, taken } = await setUp([]);
  publish('app:1.1', { created: daysAgo(4), platforms: ['linux/arm64', 'linux/amd64'] });
  publish('app:1.2', { created: daysAgo(2) });
  publish('app:1.3', { created: '1970-01-01T00:00:00Z' });
  expect(await taken({ web: 'app:1.0' }, { min_age: '3d' })).toEqual(['1.1']);
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 4 * 864e5 });
  onTestFinished(() => void vi.useRealTimers());
  expect(await taken({ web: 'app:1.0' }, { min_age: '3d' })).toEqual(['1.3']);
});

test('a floating tag and a pinned digest follow the digest', async () => {
  const { host, publish, find } = await setUp([]);
  const old = publish('app:latest');
  expect((await find({ web: 'app' }, {}, { digests: [old] })).available).toEqual([]);
  const [moved, next] = [publish('app:latest'), publish('app:1.1')];
  const { available } = await find({ a: 'app', b: `app@${old}`, c: `app:1.0@${old}` }, {}, { digests: [old] });
  expect(available.map(({ level, next_image }) => [level, next_image])).toEqual([
    ['digest', `${host}/app`],
    ['digest', `${host}/app@${moved}`],
    ['minor', `${host}/app:1.1@${next}`],
  ]);
});

test('a database keeps its major version unless that service asks', async () => {
  const tags = ['postgres:16.4', 'postgres:17.0', 'postgres:latest', 'mariadb:10.6.2', 'mariadb:10.11.1'];
  const { taken } = await setUp([...tags, 'own:1.1', 'own:2.0', 'postgres-exporter:2.0']);
  const services = { pg: 'postgres:16.3', maria: 'mariadb:10.6.1', db: 'own:1.0', metrics: 'postgres-exporter:1.5' };
  expect(await taken(services, { allow: 'major' })).toEqual(['16.4', '10.6.2', '1.1', '2.0']);
  const asking = { allow: 'none', services: { pg: 'major' } };
  expect(await taken(services, asking)).toEqual(['17.0']);
  const floating = (settings: object) => taken({ pg: 'postgres' }, settings, { digests: ['sha256:old'] });
  expect([await floating({ allow: 'major' }), await floating(asking)]).toEqual([
    [],
    [expect.stringMatching(/^latest@/)],
  ]);
});

test('images that share a version wait for each other, and skip one that failed', async () => {
  const { taken, find, rejected } = await setUp(['api:v1.1', 'api:v1.2', 'api:v1.3', 'ml:v1.1-cuda', 'ml:v1.2-cuda']);
  const services = { api: 'api:v1.0', ml: 'ml:v1.0-cuda' };
  expect(await taken(services)).toEqual(['v1.2', 'v1.2-cuda']);
  rejected.push((await find(services)).available[1]);
  expect(await taken(services)).toEqual(['v1.1', 'v1.1-cuda']);
});

test('a second look makes no request that counts as a pull', async () => {
  const { taken, calls } = await setUp(['app:1.1']);
  await taken({ web: 'app:1.0', worker: 'app:1.0' });
  expect(calls.splice(0)).toEqual(['GET tags', 'HEAD manifests', 'GET manifests', 'GET blobs']);
  expect(await taken({ web: 'app:1.0' })).toEqual(['1.1']);
  expect(calls).toEqual(['GET tags', 'HEAD manifests']);
});

test('a short rate limit is waited out, and a long one is kept to by later looks', async () => {
  const { taken, find, calls, faults } = await setUp(['app:1.1']);
  faults.push([429, {}, { 'retry-after': '0' }]);
  expect(await taken({ web: 'app:1.0' })).toEqual(['1.1']);
  faults.push([429, {}, { 'retry-after': '3600' }]);
  const limited = { available: [], errors: [{ error: expect.stringContaining('limiting requests') }] };
  expect(await find({ web: 'app:1.0' })).toMatchObject(limited);
  calls.length = 0;
  expect(await find({ web: 'app:1.0' })).toMatchObject(limited);
  expect(calls).toEqual([]);
});

test('an image that cannot be asked about costs no other its update', async () => {
  const { find, faults } = await setUp(['app:1.1']);
  expect(await find({ web: 'app:1.0', lost: 'gone:2.0' })).toMatchObject({
    available: [{ to: '1.1' }],
    errors: [{ error: expect.stringContaining('has no repository gone') }],
  });
  faults.push([200, '<html>']);
  expect((await find({ web: 'app:1.0' })).errors[0].error).toContain('does not answer as a registry');
});

test('logs in with what docker login stored, wherever that is', async () => {
  const { host, find, taken } = await setUp(['app:1.1'], 'pass:word');
  expect((await find({ web: 'app:1.0' })).errors[0].error).toContain(`Run \`docker login ${host}\``);
  const helper = (Username: string) => ({
    'bin/docker-credential-own': `#!/bin/sh\n[ "$1 $(cat)" = "get ${host}" ] && echo '${JSON.stringify({ Username, Secret: 'pass:word' })}'`,
  });
  const ways: [object, Files?][] = [
    [{ auths: { [host]: { auth: btoa('me:pass:word') } } }],
    [{ auths: { [`https://${host}/v1/`]: { identitytoken: 'pass:word' } } }],
    [{ credsStore: 'own' }, helper('me')],
    [{ credsStore: 'other', credHelpers: { [host]: 'own' } }, helper('<token>')],
  ];
  for (const way of ways) {
    useDockerConfig(...way);
    expect(await taken({ web: 'app:1.0' })).toEqual(['1.1']);
  }
});

test.each([
  [{ minAge: '0s' }, 'blog is up to date on home.'],
  [{ minAge: '3d' }, 'blog is up to date on home, but for versions younger than 3d.'],
  [{ hasRejected: true }, 'blog is up to date on home, but for versions that failed.'],
  [
    { hasRejected: true, minAge: '3d' },
    'blog is up to date on home, but for versions that failed and any younger than 3d.',
  ],
  [{ isDeployed: false }, 'blog is not deployed on home. The tags in its Compose file are up to date.'],
])('"up to date" says what it leaves aside: %j', (standing, words) => {
  const plain = { app: 'blog', profile: 'home', isDeployed: true, hasRejected: false };
  expect(describeNoUpdate({ ...plain, ...standing })).toBe(words);
});
