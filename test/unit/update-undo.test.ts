import { expect, test } from 'vitest';
import type { RunningJob } from '../../src/jobs/job.js';
import { waitForTurn } from '../../src/jobs/update/apply.js';
import { undoFailedUpdates } from '../../src/queue/updates.js';
import { alertOnUpdates } from '../../src/report/alerts/updates.js';
import { channelsOf } from '../../src/report/notify/channels.js';
import { Outbox } from '../../src/store/outbox.js';
import type { Release } from '../../src/store/releases.js';
import { revertLines } from '../../src/updates/revert.js';
import { failureOfUpdate, trialOf } from '../../src/updates/trial.js';
import { offlineAgent, offlineConfig } from '../support/offline-agent.js';

test.each([
  ['an untouched file', 'a:1\r\nx', 'a:2\r\nx', 'a:2\r\nx', 'a:1\r\nx'],
  ['edits right beside it', 'x\na:1\ny', 'x\na:2\ny', 'new\nX\na:2\nY', 'new\nX\na:1\nY'],
  ['a line that a person has changed', 'a:1\nb:1', 'a:2\nb:2', 'a:3\nb:2', 'a:3\nb:1'],
  ['an equal line that was there before', 'a:2\na:1', 'a:2\na:2', 'x\na:2\na:2', 'x\na:2\na:1'],
  ['one of two equal lines removed', 'a:1\na:1', 'a:2\na:2', 'a:2', 'a:1'],
])('a revert copes with %s', (_case, before, after, now, expected) => {
  expect(String(revertLines(Buffer.from(before), Buffer.from(after), Buffer.from(now)))).toBe(expected);
});

/** The app `a` was at release 4 when it was updated. */
function setUp(watchMs = 0) {
  const file = offlineConfig({ sources: [{ repo: '/a.git' }] });
  const { agent } = offlineAgent(file, [undoFailedUpdates]);
  const { store } = agent;
  const target = {
    app: 'a',
    profile: 'home',
    repo: '/a.git',
    source: 0,
    branch: 'main',
    folder: '.',
    head: '',
    after: [],
  };
  store.targets.put(target);
  const before = { home: { release: 4, images: {} } };
  trialOf(store, target).set({ app: 'a', at: Date.now(), updates: [], watchMs, before });
  const end = (number: number, state: Release['state']) => {
    const release: Release = {
      ...{ app: 'a', profile: 'home', number, job: 0, kind: 'deploy', trigger: 'update', commit: '', message: '' },
      ...{ state, error: '', phases: {}, started_at: 0, finished_at: Date.now() },
    };
    store.releases.save(release);
    agent.events.emit('release', release, { target, urls: [] });
  };
  const orders = () => store.jobs.unfinished().map(({ options }) => options.update);
  return { file, agent, store, target, end, orders };
}

test('an update is blamed for its own release, a later crash of it included, and for no other', () => {
  const { store, target, end, orders } = setUp();
  end(4, 'failed');
  end(5, 'interrupted');
  end(6, 'succeeded');
  end(7, 'failed');
  expect(orders()).toEqual([]);
  end(6, 'failed');
  end(6, 'failed');
  expect(orders()).toEqual([{ app: 'a', profile: 'home', undoOnly: true }]);
  store.releases.prune(target, 1);
  expect(failureOfUpdate(store, target)).toBeUndefined();
});

test('a failed update that was never taken back is at the next start', () => {
  const { file, store, end, orders } = setUp();
  end(5, 'failed');
  store.jobs.setState(store.jobs.unfinished()[0].id, 'failed');
  offlineAgent(file, [undoFailedUpdates]);
  expect(orders()).toMatchObject([{ undoOnly: true }]);
});

test('another app waits while an update’s deploy is delayed, and while it is watched', () => {
  const { agent, store, target, end } = setUp(600_000);
  const ask = (app: string) => () => waitForTurn({ agent } as RunningJob, { ...target, app });
  const job = agent.enqueue({ kind: 'deploy', subject: 'a', profile: 'home', trigger: 'update' });
  expect(ask('b')).toThrow('waits for that of a');
  store.jobs.setState(job, 'failed');
  expect(ask('b')).not.toThrow();
  end(5, 'succeeded');
  expect(ask('b')).toThrow('waits for that of a');
  expect(ask('a')).not.toThrow();
});

test('the same fault of a scheduled update is told once, and again after a good run', () => {
  const { agent } = offlineAgent(offlineConfig({ notify: [{ webhook: 'http://127.0.0.1:1/' }] }), [alertOnUpdates]);
  for (const fault of ['Wait 10 s.', 'Wait 9 s.', 'Read-only.', undefined, 'Read-only.'])
    agent.events.emit('update', { app: 'a', profile: 'home' }, fault);
  const [outbox, [{ key }]] = [new Outbox(agent.store.db), channelsOf(agent.config.notify)];
  const told: string[] = [];
  for (let letter = outbox.oldest(key); letter; letter = outbox.oldest(key)) {
    told.push(JSON.parse(letter.message).text);
    outbox.remove(letter.id);
  }
  expect(told).toEqual(['Wait 10 s.', 'Read-only.', 'Read-only.']);
});
