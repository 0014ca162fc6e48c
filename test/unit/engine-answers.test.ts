import { expect, test } from 'vitest';
import { failure } from '../../src/compose/cli.js';
import { DavitError, Hiccup, Outage } from '../../src/errors/failure.js';
import { digestsIn, type InspectedImage } from '../../src/host/images/image-origin.js';
import { markRepo, markTag } from '../../src/host/images/pull-marks.js';
import { parseImageName } from '../../src/names/image.js';
import { containerdRoot } from '../../src/server/image-store.js';

test.each([
  ['received unexpected HTTP status: 502 Bad Gateway', Hiccup],
  [
    'failed to fetch anonymous token: unexpected status from GET request to http://r/token: 504 Gateway Timeout',
    Hiccup,
  ],
  ['unexpected status from HEAD request to http://r/v2/a/manifests/1: 429 Too Many Requests', Hiccup],
  ['error from registry: service unavailable', Hiccup],
  ['unexpected status from HEAD request to http://r:503/v2/a/manifests/503: 403 Forbidden', DavitError],
  ['   2 |     RUN echo status: 503\n   3 | >>> COPY a /\nfailed to solve: "/a": not found', DavitError],
  ['failed to connect to the docker API at unix:///run/docker.sock; check if the path is correct', Outage],
])('whose fault is %j', (stderr, kind) => {
  expect(failure('It failed', { code: 1, stdout: Buffer.alloc(0), stderr }).constructor).toBe(kind);
});

test.each([
  ['docker.io/library/postgres', 'postgres', 'postgres:latest'],
  ['index.docker.io/me/app:1', 'me/app', 'me/app:1'],
  ['nas:5000/library/app', 'nas:5000/library/app', 'nas:5000/library/app:latest'],
  ['nas:5000/app:1@sha256:ab', 'nas:5000/app', 'nas:5000/app@sha256:ab'],
])('the engine lists %s in %s as %s', (name, repo, reference) => {
  expect(parseImageName(name)).toEqual({ repo, reference });
});

const Id = 'sha256:ab';
test.each<[string, Partial<InspectedImage>, boolean]>([
  ['redis:7', { Manifests: [{ Available: true }] }, false],
  ['redis:7', { Manifests: [{ Available: true }, { Available: false }] }, true],
  ['redis:7', { RepoTags: [`${markRepo('/srv/davit')}:${markTag('docker.io/library/redis:7', Id)}`] }, true],
  ['redis:7', { Identity: { Pull: [{ Repository: 'docker.io/library/redis' }] } }, true],
  ['mine:7', { Identity: { Pull: [{ Repository: 'docker.io/library/redis' }] } }, false],
  ['nas:5000/app', {}, true],
  ['nas:5000/app', { Identity: {} }, false],
])('in the containerd store, %s with %j was pulled: %s', (name, image, pulled) => {
  const RepoDigests = [`${parseImageName(name).repo}@${Id}`];
  expect(digestsIn(name, { Id, RepoDigests, ...image }, true)).toEqual(pulled ? [Id] : []);
});

test('with no container running, containerd’s folder is that of its config, or its default', () => {
  const root = (Address: string, clues: string) =>
    containerdRoot({ DockerRootDir: '/d', Containerd: { Address } }, clues);
  const system = '/run/containerd/containerd.sock';
  expect(root(system, 'version = 2\nroot = "/mnt/images"\n')).toBe('/mnt/images');
  expect(root(system, '#root = "/old"\n[plugins.a]\n  root = "/other"\n')).toBe('/var/lib/containerd');
  expect(root('/var/run/docker/containerd/containerd.sock', 'root = "/mnt/images"\n')).toBe('/d/containerd');
});
