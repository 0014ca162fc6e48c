import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import type { Agent } from '../../src/agent/agent.js';
import { choreNamed, listChores } from '../../src/chores/list.js';
import { ChoreRuns, outputOfRun } from '../../src/chores/runs.js';
import { check } from '../../src/config/check.js';
import { appSchema } from '../../src/config/schema/app.js';
import type { AppRecord } from '../../src/host/record.js';
import { scheduleChores } from '../../src/queue/chore-schedule.js';
import { reportingDuties } from '../../src/report/duties.js';
import { HttpInbox } from '../support/inboxes.js';
import { offlineAgent, offlineConfig } from '../support/offline-agent.js';

const BLOG = { app: 'blog', profile: 'home' };
const TIDY = { name: 'tidy', schedule: '0 2 * * *', timezone: 'Asia/Tokyo', service: 'web', command: ['true'] };
const recordWith = (jobs: object[], more: object = {}) =>
  ({ app: 'blog', settings: appSchema.parse({ jobs }), ...more }) as unknown as AppRecord;

afterEach(() => void vi.useRealTimers());

test.each([
  [{ schedule: 'nightly' }, 'schedule: expected a cron expression'],
  [{ timezone: 'Mars' }, 'timezone: expected a time zone'],
  [{ command: 'php cron.php' }, 'command: expected a list'],
  [{ command: [] }, 'command: expected a program'],
  [{ timeout: '0s' }, 'timeout: expected more than 0s'],
  [{ name: 'a b' }, 'name: expected letters'],
  [{ name: 'first' }, 'name: another job is called first'],
  [{ privileged: true }, 'Unknown key "privileged"'],
  [{ volumes: ['/:/host'] }, 'Unknown key "volumes"'],
])('a job with %j is refused', (change, message) => {
  const { mistakes } = check(appSchema, {
    jobs: [
      { ...TIDY, name: 'first' },
      { ...TIDY, ...change },
    ],
  });
  expect(mistakes).toEqual([{ path: ['jobs', 1, ...Object.keys(change)], message: expect.stringContaining(message) }]);
});

test('an app with no jobs has the settings that it had, so an upgrade of davit makes no release', () => {
  expect(appSchema.parse({})).not.toHaveProperty('jobs');
});

describe('the schedule', () => {
  const HOUR = 3_600_000;
  const queued = ({ store }: Agent) => store.jobs.queued().map(({ trigger, options }) => `${trigger} ${options.chore}`);

  /** An agent at 01:00 in Tokyo. */
  function start(record: AppRecord, mode: 'serve' | 'once' = 'serve') {
    vi.useFakeTimers({ now: new Date('2030-01-01T16:00:00Z') });
    const { agent } = offlineAgent(offlineConfig({ sources: [{ repo: '/blog' }] }));
    const running = new AbortController();
    onTestFinished(() => running.abort());
    scheduleChores(agent, mode, running.signal);
    agent.events.emit('records', 'home', [record]);
    return { agent, running };
  }

  test('queues a run in its time zone, and none while that one has not ended', async () => {
    const { agent } = start(recordWith([TIDY, { ...TIDY, name: 'by-hand', schedule: undefined }]));
    await vi.advanceTimersByTimeAsync(HOUR - 1000);
    expect(queued(agent)).toEqual([]);
    await vi.advanceTimersByTimeAsync(2000);
    expect(queued(agent)).toEqual(['schedule tidy']);
    agent.store.jobs.setState(1, 'running');
    await vi.advanceTimersByTimeAsync(24 * HOUR);
    expect(queued(agent)).toEqual([]);
    agent.store.jobs.setState(1, 'done');
    await vi.advanceTimersByTimeAsync(24 * HOUR);
    expect(queued(agent)).toEqual(['schedule tidy']);
  });

  test.each([
    ['stopped', recordWith([TIDY], { stopped: true })],
    ['removed', recordWith([TIDY], { removed: true })],
    ['deployed without the job', recordWith([])],
  ])('ends when the app is %s', async (_name, record) => {
    const { agent } = start(recordWith([TIDY]));
    agent.events.emit('records', 'home', [record]);
    await vi.advanceTimersByTimeAsync(2 * HOUR);
    expect(queued(agent)).toEqual([]);
  });

  test('goes on through a reload of the config', async () => {
    const { agent, running } = start(recordWith([TIDY]));
    running.abort();
    const next = new AbortController();
    onTestFinished(() => next.abort());
    scheduleChores(agent, 'serve', next.signal);
    await vi.advanceTimersByTimeAsync(2 * HOUR);
    expect(queued(agent)).toEqual(['schedule tidy']);
  });

  test('is not kept by a command that stands in for the agent', async () => {
    const { agent } = start(recordWith([TIDY]), 'once');
    await vi.advanceTimersByTimeAsync(2 * HOUR);
    expect(queued(agent)).toEqual([]);
  });

  test('is listed with the next turn, and without the command', () => {
    const record = recordWith([TIDY]);
    const { agent } = start(record);
    expect(listChores(agent.store, 'home', record)).toEqual([
      { ...BLOG, ...TIDY, command: undefined, next_at: '2030-01-01T17:00:00.000Z', runs: [] },
    ]);
    expect(() => choreNamed(record, 'tdiy')).toThrow('Did you mean "tidy"?');
  });
});

test('the last 20 runs are kept, each with its output', () => {
  const { store } = offlineAgent(offlineConfig({})).agent;
  const runs = new ChoreRuns(store, BLOG, 'tidy');
  for (let job = 1; job <= 22; job++) {
    const run = { job, trigger: 'schedule', startedAt: job } as const;
    runs.save({ ...run, state: 'running' }, [`line of ${job}`]);
    runs.save({ ...run, state: 'succeeded' });
  }
  expect(runs.all().map(({ job, state }) => [job, state])).toEqual(
    Array.from({ length: 20 }, (_, index) => [22 - index, 'succeeded']),
  );
  expect([outputOfRun(store, 2), outputOfRun(store, 3)]).toEqual([undefined, ['line of 3']]);
});

test('failures in a row are one alert, and so is their end', async () => {
  const inbox = await HttpInbox.open();
  onTestFinished(() => inbox.close());
  const file = offlineConfig({ notify: [{ webhook: `${inbox.origin}/hook`, events: 'job' }] });
  const { agent } = offlineAgent(file, reportingDuties, 'once');
  new ChoreRuns(agent.store, BLOG, 'tidy').save({ job: 1, trigger: 'cli', state: 'failed', startedAt: 0 }, [
    'no table',
  ]);
  const errors = [undefined, 'code 1', 'code 2', undefined, undefined];
  for (const [run, error] of errors.entries())
    agent.events.emit('chore', { ...BLOG, name: 'tidy', run, error, failedBefore: !!errors[run - 1] });
  await agent.finishBackground();
  expect(inbox.messages()).toMatchObject([
    {
      event: 'job.failed',
      title: 'The job tidy of blog failed on home',
      text: expect.stringMatching(/code 1.*no table/s),
    },
    { event: 'job.ok', ok: true },
  ]);
});
