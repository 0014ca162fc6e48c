import fc from 'fast-check';
import cron from 'node-cron';
import { afterEach, expect, test, vi } from 'vitest';
import { atEachTurn, periodOf } from '../../src/agent/schedule.js';
import { namesTwoKindsOfDay, type Schedule, Timetable } from '../../src/formats/cron.js';
import { fuzzing } from '../support/fuzz.js';

afterEach(() => vi.useRealTimers());

function runs(schedule: Schedule, from: string, count: number) {
  const timetable = new Timetable({ timezone: 'UTC', ...schedule });
  let time = Date.parse(from);
  return Array.from({ length: count }, () => {
    time = timetable.next(time) as number;
    return new Date(time).toISOString().slice(5, 16);
  });
}

test.each([
  ['Europe/Helsinki', '0 3 * * *', '2027-03-27', ['03-27T01:00', '03-28T01:00', '03-29T00:00']],
  ['Europe/Helsinki', '15,45 3 * * *', '2027-03-28', ['03-28T01:00', '03-29T00:15']],
  ['Europe/Helsinki', '30 3 28 3 *', '2026-12-01', ['03-28T01:00', '03-28T00:30']],
  ['America/New_York', '30 2 * * sun', '2027-03-08', ['03-14T07:00', '03-21T06:30']],
  ['America/Santiago', '0 0 * * *', '2027-09-04T12:00Z', ['09-05T04:00', '09-06T03:00']],
  ['Australia/Lord_Howe', '15 2 * * *', '2027-10-02', ['10-02T15:30', '10-03T15:15']],
])('in %s, "%s" runs as the clocks skip its time', (timezone, schedule, from, expected) => {
  expect(runs({ schedule, timezone }, from, expected.length)).toEqual(expected);
});

test('an hour that comes twice runs a daily job once, and a frequent one throughout', () => {
  const timezone = 'Europe/Helsinki';
  expect(runs({ schedule: '30 3 * * *', timezone }, '2027-10-30T12:00Z', 2)).toEqual(['10-31T00:30', '11-01T01:30']);
  expect(runs({ schedule: '*/30 * * * *', timezone }, '2027-10-31T00:10Z', 4)).toEqual([
    '10-31T00:30',
    '10-31T01:00',
    '10-31T01:30',
    '10-31T02:00',
  ]);
});

test('a day of the month and a weekday mean either, unless the schedule was stored to mean both', () => {
  const schedule = '0 0 1 * mon';
  expect(runs({ schedule }, '2026-12-24', 3)).toEqual(['12-28T00:00', '01-01T00:00', '01-04T00:00']);
  expect(runs({ schedule, days: 'both' }, '2026-12-24', 2)).toEqual(['02-01T00:00', '03-01T00:00']);
  expect(runs({ schedule: '0 0 * * mon#1' }, '2026-12-24', 2)).toEqual(['01-04T00:00', '02-01T00:00']);
  expect(['0 0 */2 * mon', '0 0 1 * *', '0 0 0 ? * 1', '@daily'].filter(namesTwoKindsOfDay)).toEqual([]);
});

test('a date that never comes has no next run', () => {
  expect(new Timetable({ schedule: '0 0 31 * 2#1', days: 'both' }).next()).toBeUndefined();
  expect(periodOf({ schedule: '0 3 * * mon,tue', timezone: 'UTC' })).toBe(6 * 86_400_000);
});

test('where clocks do not change, every stored schedule runs just when node-cron ran it', () => {
  const fields = [
    ['', '0 ', '*/20 '],
    ['0', '*/7', '5,50', '10-20/5'],
    ['*', '3', '22-2', '*/5'],
    ['*', '1', '28-31', 'L', '15W', 'L-3', '*/10', '?'],
    ['*', 'feb', '1-6', '*/3'],
    ['*', 'mon', '0', '7', 'fri-mon', '5L', '2#3'],
  ].map((choices) => fc.constantFrom(...choices));
  const schedules = fc.oneof(
    { weight: 9, arbitrary: fc.tuple(...fields).map(([second, ...rest]) => second + rest.join(' ')) },
    fc.constantFrom('@daily', '@weekly'),
  );
  const times = fc.integer({ min: Date.parse('2026-01-01'), max: Date.parse('2030-01-01') });
  const property = fc.property(schedules, fc.constantFrom('UTC', 'Asia/Kolkata'), times, (schedule, timezone, now) => {
    fc.pre(cron.validate(schedule));
    vi.setSystemTime(now);
    const task = cron.createTask(schedule, () => {}, { timezone });
    let expected: number | undefined;
    try {
      expected = task.getNextRuns(1)[0].getTime();
    } catch {}
    task.destroy();
    expect(new Timetable({ schedule, timezone, days: 'both' }).next(now)).toBe(expected);
  });
  fc.assert(property, fuzzing(100));
});

test('turns that pass while the machine sleeps are made up once', () => {
  vi.useFakeTimers({ now: Date.parse('2027-01-01T00:00Z') });
  const [turns, ending] = [[] as string[], new AbortController()];
  atEachTurn({ schedule: '0 3 * * *', timezone: 'UTC' }, ending.signal, () =>
    turns.push(new Date().toISOString().slice(8, 16)),
  );
  vi.advanceTimersByTime(4 * 3_600_000);
  vi.setSystemTime(Date.parse('2027-01-05T12:00Z'));
  vi.advanceTimersByTime(3_600_000);
  ending.abort();
  vi.advanceTimersByTime(48 * 3_600_000);
  expect(turns).toEqual(['01T03:00', '05T12:01']);
});
