import { expect, test } from 'vitest';
import { isSystemPath, otherWriter, sortOut } from '../../src/data/mounts.js';
import { checkpointsToKeep } from '../../src/data/prune.js';
import { withoutSwapped } from '../../src/data/put-back.js';

const place = { root: '/srv/davit', folder: '/srv/davit/apps/blog', project: 'blog' };
const bind = (source: string, target = '/x') => ({ type: 'bind', source: source.replace(/^\./, place.folder), target });

test.each([
  '/',
  '/srv',
  '/etc/ssl',
  '/var/run/docker.sock',
  '/dev/dri',
  '/var/log/nginx',
  '/var/lib/docker',
  '/mnt',
  '/opt/a.sock',
  '/srv/davit/state/x',
])('%s is never copied', (source) => expect(isSystemPath(bind(source), place.root)).toBe(true));

test.each(['./data', '/mnt/photos', '/var/lib/gitea', '/home/me/music', '/srv/davit/shared/x', '/usr/local/app'])(
  '%s is data',
  (source) => expect(isSystemPath(bind(source), place.root)).toBe(false),
);

test.each([
  ['./data/cache', ['./data cache,inner', './data/inner ', 'volume blog_db ']],
  ['/app/tmp', ['./data tmp,inner', './data/inner ', 'volume blog_db ']],
  ['./data', ['volume blog_db ']],
  ['./data/inner/', ['./data inner,inner', 'volume blog_db ']],
  ['db', ['./data inner', './data/inner ']],
  ['/db/log', ['./data inner', './data/inner ', 'volume blog_db log']],
])('excluding %s leaves %j', (entry, expected) => {
  const writables = [
    bind('./data', '/app'),
    bind('./data/inner'),
    // As a record has it, which knows no path in a container.
    bind('./data', ''),
    { type: 'volume', source: 'blog_db', target: '/db' },
  ];
  expect(sortOut(writables, place, [entry]).mounts.map(({ name, skip }) => `${name} ${skip}`)).toEqual(expected);
});

test('a mount is another app’s too if that writes to it, inside it or above it, but not for mounting the whole server', () => {
  const other = (Source: string, RW = true) => [
    { project: 'other', labels: {}, mounts: [{ Type: 'bind', Source, RW }] },
  ];
  const mount = { ...bind('/mnt/media/films'), skip: ['new'] };
  for (const source of ['/mnt/media', '/mnt/media/films', '/mnt/media/films/a'])
    expect(otherWriter(mount, other(source), place)).toBe('other');
  for (const seen of [
    other('/'),
    other('/mnt/media', false),
    other('/mnt/media/films2'),
    other('/mnt/media/films/new'),
  ])
    expect(otherWriter(mount, seen, place)).toBeUndefined();
});

test('tracked files that a release changes are not put back with the data', () => {
  const changes = ['conf/app.ini', 'single.conf'].map((path) => ({ base: place.folder, path, from: {} }));
  const mounts = [bind('./conf'), bind('./single.conf')].map((mount) => ({ ...mount, skip: [] }));
  expect(withoutSwapped(mounts, { changes })).toMatchObject([{ source: `${place.folder}/conf`, skip: ['app.ini'] }]);
});

test('the last copies of overwritten data outlast their release and later tries', () => {
  const tries = ['g', 'f', 'e'].map((id) => ({ id, release: 5, stage: 'replaced' }));
  const overwritten = [5, 4, 3, 2].map((release) => ({
    id: `of ${release}`,
    release,
    stage: 'replaced',
    displaced: true,
  }));
  expect(checkpointsToKeep([...tries, ...overwritten], [5]).map(({ id }) => id)).toEqual([
    'g',
    'f',
    'e',
    'of 5',
    'of 4',
    'of 3',
  ]);
});

test('checkpoints go with their release, and failing tries keep the one from before the first', () => {
  const tries = ['e', 'd', 'c', 'b', 'a'].map((id) => ({ id, release: 2, stage: 'replaced', unused: true }));
  const all = [{ id: 'left', release: 2, stage: 'failed' }, ...tries, { id: 'old', release: 1, stage: 'replaced' }];
  expect(checkpointsToKeep(all, [2]).map(({ id }) => id)).toEqual(['left', 'e', 'd', 'c', 'a']);
});
