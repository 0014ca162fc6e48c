import { expect, test } from 'vitest';
import { toBytes } from '../../src/formats/size.js';
import { recordsToPrune } from '../../src/host/images/build-cache.js';
import type { CacheRecord } from '../../src/server/cache-records.js';

const record = (id: string, usedAt: number, parent?: string, inUse = false): CacheRecord => ({
  ...{ id, usedAt, inUse },
  ...{ parents: parent ? [parent] : [], bytes: 10, createdAt: 0 },
});
const prune = (records: CacheRecord[], limit: number) =>
  recordsToPrune(records, new Set(records.map(({ id }) => id).filter((id) => id !== 'users')), limit);

test('a step counts as used when a later step is, and goes after it', () => {
  const records = [record('base', 1), record('top', 9, 'base'), record('old', 5)];
  expect([30, 29, 10, 0].map((limit) => prune(records, limit))).toEqual([
    [],
    ['old'],
    ['old', 'top'],
    ['old', 'top', 'base'],
  ]);
});

test('what the user’s cache or a running build rests on neither goes nor counts', () => {
  const records = [
    record('a', 1),
    record('users', 2, 'a'),
    record('b', 3),
    record('busy', 4, 'b', true),
    record('c', 5),
  ];
  expect([prune(records, 10), prune(records, 0)]).toEqual([[], ['c']]);
});

test('sizes are decimal, or binary with an i', () => {
  expect(['0B', '12b', '5GB', '2 kb', '10GiB'].map(toBytes)).toEqual([0, 12, 5e9, 2000, 10 * 2 ** 30]);
});
