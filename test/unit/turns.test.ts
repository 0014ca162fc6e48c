import { expect, test } from 'vitest';
import { mayRun } from '../../src/queue/turns.js';
import type { Job } from '../../src/store/jobs.js';

const job = (text: string) => {
  const [kind, subject = ''] = text.split(' ');
  return { kind, subject, profile: 'home', options: {}, attempts: 0 } as Job;
};

test.each([
  ['rollback wiki', ['backup photos'], ['backup wiki'], true],
  ['heal wiki', ['backup photos'], ['drill wiki'], true],
  ['proxy', ['backup photos'], ['backup wiki'], true],
  ['deploy photos', ['backup photos'], [], true],
  ['deploy photos', ['backup photos'], ['chore photos'], true],
  ['deploy wiki', ['backup photos'], [], true],
  ['rollback wiki', ['deploy blog'], ['deploy shop'], true],
  ['deploy wiki', ['deploy blog'], [], false],
  ['rollback wiki', ['deploy wiki'], [], false],
  ['heal wiki', ['proxy'], [], false],
  ['chore photos', ['backup photos'], [], false],
  ['chore wiki', ['backup photos'], ['backup wiki'], true],
  ['backup wiki', ['backup photos'], [], false],
  ['backup wiki', [], ['deploy wiki'], false],
  ['backup wiki', ['proxy'], [], false],
  ['backup wiki', ['chore photos'], ['backup photos'], true],
  ['backup wiki', ['restore photos'], [], false],
  ['drill wiki', [], ['backup wiki'], false],
])('%s, beside %j and behind %j, may run: %s', (asking, running, waiting, expected) => {
  const circumstances = { running: running.map(job), waiting: waiting.map(job), concurrency: 1, after: [] };
  expect(mayRun(job(asking), circumstances)).toBe(expected);
});
