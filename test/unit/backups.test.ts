import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { relocate } from '../../src/backup/app-data.js';
import { toCatalog } from '../../src/backup/catalog.js';
import { drillModel } from '../../src/backup/drill/model.js';
import { expired } from '../../src/backup/retention.js';
import { findPath } from '../../src/backup/source.js';
import { withAppMoved } from '../../src/config/move-source.js';
import { formatMeter } from '../../src/formats/meter.js';
import { fuzzing } from '../support/fuzz.js';

const DAY = 864e5;

describe('retention', () => {
  test('keeps the last of each day, week and month', () => {
    const nights = Array.from({ length: 100 }, (_, age) => ({ at: Date.parse('2026-12-23T03:00Z') - age * DAY }));
    const gone = expired(nights, { daily: 3, weekly: 2, monthly: 3 }, 'UTC');
    const kept = nights
      .filter((_, index) => !gone.includes(index))
      .map(({ at }) => new Date(at).toISOString().slice(5, 10));
    expect(kept).toEqual(['12-23', '12-22', '12-21', '12-20', '11-30', '10-31']);
  });

  test('never removes the newest backup, or the last good one', () => {
    const backup = fc.record({ at: fc.nat(400 * DAY), doubt: fc.constantFrom(undefined, 'empty') });
    const keep = fc.record({ last: fc.nat(2), daily: fc.nat(2), monthly: fc.nat(2) }, { requiredKeys: [] });
    const property = fc.property(fc.array(backup, { minLength: 1 }), keep, (backups, rules) => {
      backups.sort((a, b) => b.at - a.at);
      const gone = expired(backups, rules, 'UTC');
      for (const index of [0, backups.findIndex(({ doubt }) => !doubt)]) expect(gone).not.toContain(index);
    });
    fc.assert(property, fuzzing(100));
  });
});

test('the catalog joins a backup’s parts, and doubts one that is empty, shrunk or lacks a part', () => {
  const snapshot = (id: string, day: number, bytes: number, ...tags: string[]) => ({
    ...{ id, time: new Date(day * DAY).toISOString(), hostname: 'home' },
    ...{ tags: ['davit', 'app=blog', ...tags], summary: { total_bytes_processed: bytes } },
  });
  const { backups, strays } = toCatalog([
    snapshot('part', 1, 9e6, 'part'),
    snapshot('whole', 1, 1e6, 'live=part'),
    snapshot('shrunk', 2, 1e6),
    snapshot('empty', 3, 1e6, 'empty'),
    snapshot('half', 4, 1e6, 'live=gone'),
    snapshot('stray', 5, 1e6, 'part'),
  ]);
  expect(backups.map(({ id, bytes, doubt }) => [id, bytes, doubt])).toEqual([
    ['half', 1e6, 'a part of it is gone'],
    ['empty', 1e6, 'its volumes and mounts are empty'],
    ['shrunk', 1e6, 'it has 1.0 MB, where the one before had 10 MB'],
    ['whole', 1e7, undefined],
  ]);
  expect(strays).toMatchObject([{ id: 'stray' }]);
});

const record = (project: string, folder: string, volume: string) => ({
  project,
  folder,
  services: { db: { anonymous: [{ '/db': volume }] } },
});
const mount = (type: string, source: string, target?: string) => ({ type, source, name: source, skip: [], target });
const FOLDER = '/srv/davit/apps/blog';
const MOUNTS = [
  mount('bind', FOLDER),
  mount('bind', `${FOLDER}/data`, '/data'),
  mount('volume', 'blog_db'),
  mount('volume', 'aaa'),
];

test('mounts follow the app to another root, project and nameless volume', () => {
  const more = [mount('bind', '/srv/davit/shared/x'), mount('bind', '/mnt/photos'), mount('volume', 'named')];
  const moved = relocate(
    [...MOUNTS, ...more],
    { record: record('blog', FOLDER, 'aaa'), root: '/srv/davit' },
    { record: record('blog-nas', '/d/apps/blog', 'bbb'), root: '/d' },
  );
  expect(moved.map(({ source }) => source)).toEqual([
    '/d/apps/blog',
    '/d/apps/blog/data',
    'blog-nas_db',
    'bbb',
    '/d/shared/x',
    '/mnt/photos',
    'named',
  ]);
});

test.each([
  ['./data/a.db', /blog-data-\w+\/a.db$/],
  ['/data/a.db', /blog-data-\w+\/a.db$/],
  ['.env', /apps-blog-\w+\/.env$/],
  ['db/base', /blog-db-\w+\/base$/],
])('%s is found in a backup', (path, place) => {
  const opened = {
    backup: { id: 'id' },
    contents: { record: record('blog', FOLDER, 'aaa'), frozen: MOUNTS, live: [] },
  };
  expect(findPath(opened, path).place).toMatch(place);
});

test('a drill has nothing of the server, whatever the file asks for', () => {
  const web = {
    ...{
      image: 'web',
      container_name: 'blog',
      privileged: true,
      pid: 'host',
      network_mode: 'host',
      devices: ['/dev/dri'],
      cap_add: ['ALL'],
    },
    ...{
      ports: [{ target: 80, published: '80' }],
      labels: { 'traefik.enable': 'true' },
      extra_hosts: ['mail:host-gateway'],
      next_year: true,
    },
    volumes_from: ['container:live'],
    volumes: [`${FOLDER}/data`, `${FOLDER}/app.ini`, '/var/run/docker.sock'].map((source, index) => ({
      type: 'bind',
      source,
      target: `/${index}`,
    })),
  };
  const setting = {
    project: 'drill',
    network: 'sealed',
    labels: {},
    images: new Map([['web', { name: 'web' }]]),
    mounts: MOUNTS,
    anonymous: {},
    volumeOf: () => 'scratch',
  };
  const { model, deliveries } = drillModel({ name: 'blog', services: { web } }, setting);
  expect(model.services.web).toEqual({
    ...{
      image: 'web',
      pull_policy: 'never',
      restart: 'no',
      labels: {},
      volumes_from: [],
      networks: { default: { aliases: ['blog'] } },
    },
    volumes: [{ type: 'volume', source: 'scratch', target: '/0', volume: { nocopy: true } }],
  });
  expect(deliveries).toEqual([{ service: 'web', from: expect.stringMatching(/\/app.ini$/), target: '/1' }]);
});

describe('davit.yaml after a move', () => {
  const moved = (text: string) => {
    const [written] = parse(text).sources;
    const list = (value: unknown) => [value].flat();
    const lists = (all?: object) =>
      all && Object.fromEntries(Object.entries(all).map(([key, value]) => [key, list(value)]));
    const source = {
      ...written,
      branches: lists(written.branches),
      app_profiles: lists(written.app_profiles),
      tracks: [{ profiles: list(written.profile) }],
    };
    return withAppMoved(text, source, 0, { app: 'wiki', from: 'pi', to: 'nas' });
  };
  test.each([
    ['  - repo: a # mine\n    profile: pi # here\n', '  - repo: a # mine\n    profile: nas # here\n'],
    ['  - profile:\n      - test\n      - pi\n    repo: a\n', '  - profile: [ test, nas ]\n    repo: a\n'],
    ['  - { repo: a, branches: { main: pi } }\n', '  - { repo: a, branches: { main: nas } }\n'],
    [
      '  - apps: s/*\n    profile: pi\n  - repo: b\n',
      '  - apps: s/*\n    profile: pi\n    app_profiles: { wiki: nas }\n  - repo: b\n',
    ],
    ['  - { apps: s/*, profile: pi }\n', '  - { app_profiles: { wiki: nas }, apps: s/*, profile: pi }\n'],
    ['  - repo: a\n    profile: nas\n', '  - repo: a\n    profile: nas\n'],
  ])('%j changes in that place alone', (before, after) => {
    expect(moved(`# top\nsources:\n${before}poll: 5m\n`)).toBe(`# top\nsources:\n${after}poll: 5m\n`);
  });
});

test('the progress bar has bytes and the time left', () => {
  const meter = { what: 'Uploading', doneBytes: 25e7, totalBytes: 1e9, startedAt: 0 };
  expect(formatMeter(meter, 10_000)).toBe('Uploading [#####---------------] 250 MB of 1.0 GB, 30 s left');
  expect(formatMeter({ ...meter, doneBytes: 0, totalBytes: 0 })).toBe('Uploading…');
});
