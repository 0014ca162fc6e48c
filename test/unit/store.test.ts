import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { limits } from '../../src/limits.js';
import { freeSubnet } from '../../src/server/subnets.js';
import { tryLock } from '../../src/store/lock.js';
import { Progress } from '../../src/store/progress.js';
import { Store } from '../../src/store/store.js';

let folder: string;
let store: Store;
const open = () => new Store(folder, true, () => {});
const job = (kind = 'deploy', subject = 'blog') => ({ kind, subject, profile: 'home', trigger: 'webhook' });

beforeEach(() => {
  folder = mkdtempSync(join(tmpdir(), 'davit-test-'));
  store = open();
});
afterEach(() => {
  store.db.close();
  rmSync(folder, { recursive: true });
});

test('a job collapses only into one that is last in line and has not begun', () => {
  const first = store.jobs.add(job());
  expect(store.jobs.add(job())).toBe(first);
  store.jobs.add(job('rollback'));
  const later = store.jobs.add(job());
  expect(later).not.toBe(first);
  store.jobs.setState(later, 'running');
  expect(store.jobs.add(job())).toBeGreaterThan(later);
});

test('a long outage leaves one job', () => {
  for (let push = 0; push < 5; push++) {
    const id = store.jobs.add(job('sync'));
    store.jobs.setState(id, 'running');
    store.jobs.postpone(store.jobs.get(id), Date.now() + 1000, 'away');
  }
  expect(store.jobs.queued()).toMatchObject([{ attempts: 5 }]);
});

test('a database from a newer davit is refused, and left as it is', () => {
  store.db.pragma('user_version = 999');
  expect(open).toThrow('written by a newer davit');
  expect(store.db.pragma('user_version', { simple: true })).toBe(999);
});

test('a lock has one holder at a time', () => {
  const path = join(folder, 'lock');
  const release = tryLock(path);
  expect([typeof release, tryLock(path)]).toEqual(['function', undefined]);
  release();
  tryLock(path)();
});

test("a deploy's log is bounded, and still ends with davit's own account", () => {
  const id = store.jobs.add(job());
  const progress = new Progress({ debug() {}, warn() {}, error() {} }, store.jobs, store.jobs.get(id));
  for (let line = 0; line < 20_000; line++) progress.output('x'.repeat(1000));
  progress.error('The build failed');
  const texts = store.jobs.lines(id).map(({ text }) => text);
  expect(texts.join('').length).toBeLessThan(limits.deployLogBytes);
  expect(texts.slice(-2)).toEqual([expect.stringContaining('left out'), 'The build failed']);
});

test('subnets avoid what is taken, until the range is used up', () => {
  expect(freeSubnet('10.213.0.0/16', 26, ['10.213.0.0/28', '10.213.0.64/26', 'fd00::/64'])).toBe('10.213.0.128/26');
  expect(freeSubnet('10.213.0.0/16', 26, ['10.0.0.0/8'])).toBeUndefined();
});
