import { lazy } from '../package/lazy.js';

// node-cron reads the expression. The times are worked out here, as it drops a run on the day when clocks skip its hour.

const SECOND = 1000;
const HOUR = 3600 * SECOND;
const DAY = 24 * HOUR;
/** The calendar repeats after 28 years, so a date that has not come by then never does, such as 30 February. */
const SEARCHED_DAYS = 28 * 366;

export interface Schedule {
  schedule: string;
  timezone?: string;
  /** For one that names both a day of the month and a weekday: which must match. By default either, as in cron. */
  days?: 'either' | 'both';
}

function dayFieldsOf(schedule: string): { date: string; month: string; weekday: string } | undefined {
  const [date, month, weekday] = schedule.trim().split(/\s+/).slice(-3);
  return date && month && weekday ? { date, month, weekday } : undefined;
}

/** Whether it restricts both the day of the month and the weekday. As in cron, a field that starts with `*` does not. */
export function namesTwoKindsOfDay(schedule: string): boolean {
  const fields = dayFieldsOf(schedule);
  return !!fields && [fields.date, fields.weekday].every((field) => !/^[*?]/.test(field));
}

/** What someone should know who wrote such a schedule for davit 0.1, or meant "the first Monday". */
export function twoKindsOfDayAdvice(schedule: string): string {
  return `"${schedule}" names a day of the month and a weekday, so it runs on either, as in cron. davit 0.1 ran it only where both matched. For the first Monday of a month, write * as the day and mon#1 as the weekday.`;
}

/** Expressions that match at the midnight of each day on which the schedule runs. */
function dayExpressions({ schedule, days }: Schedule): string[] {
  const { dayOfMonth, month, dayOfWeek } = lazy.cron().parse(schedule);
  return days !== 'both' && namesTwoKindsOfDay(schedule)
    ? [`0 0 ${dayOfMonth} ${month} *`, `0 0 * ${month} ${dayOfWeek}`]
    : [`0 0 ${dayOfMonth} ${month} ${dayOfWeek}`];
}

/** A reading of a clock on the wall is given as the time at which a clock in UTC shows the same. */
class WallClock {
  private readonly format: Intl.DateTimeFormat;

  constructor(timeZone?: string) {
    this.format = new Intl.DateTimeFormat('sv', { timeZone, dateStyle: 'short', timeStyle: 'medium' });
  }

  offsetAt(time: number): number {
    return Date.parse(`${this.format.format(time).replace(' ', 'T')}Z`) - Math.floor(time / SECOND) * SECOND;
  }

  /** The first second between these times that has the offset of the later. */
  changeBetween(from: number, to: number): number {
    if (to - from <= SECOND) return to;
    const middle = from + Math.floor((to - from) / 2 / SECOND) * SECOND;
    return this.offsetAt(middle) === this.offsetAt(from)
      ? this.changeBetween(middle, to)
      : this.changeBetween(from, middle);
  }
}

/**
 * When a cron expression runs. As in cron, a time that the clocks skip runs as they jump, and one that they show twice
 * runs once, unless the schedule runs in every hour.
 */
export class Timetable {
  private readonly clock: WallClock;
  private readonly dayExpressions: string[];
  /** Since midnight, in order. */
  private readonly timesOfDay: number[];
  private readonly runsEveryHour: boolean;

  constructor(schedule: Schedule) {
    const { hour, minute, second } = lazy.cron().parse(schedule.schedule);
    this.clock = new WallClock(schedule.timezone);
    this.dayExpressions = dayExpressions(schedule);
    this.timesOfDay = hour
      .flatMap((hours) =>
        minute.flatMap((minutes) => second.map((seconds) => (hours * 3600 + minutes * 60 + seconds) * SECOND)),
      )
      .sort((a, b) => a - b);
    this.runsEveryHour = new Set(hour).size === 24;
  }

  /** None for a date that never comes. */
  next(after = Date.now()): number | undefined {
    const matchers = this.dayExpressions.map((each) => lazy.cron().createTask(each, () => {}, { timezone: 'UTC' }));
    // Where clocks go back at midnight, yesterday's last hour comes again.
    const yesterday = Math.floor((after + this.clock.offsetAt(after)) / DAY) * DAY - DAY;
    try {
      for (let day = yesterday; day < yesterday + SEARCHED_DAYS * DAY; day += DAY) {
        const run = matchers.some((each) => each.match(new Date(day))) ? this.firstRunOn(day, after) : undefined;
        if (run !== undefined) return run;
      }
      return undefined;
    } finally {
      for (const each of matchers) each.destroy();
    }
  }

  private firstRunOn(day: number, after: number): number | undefined {
    const [from, to] = [day - DAY, day + 2 * DAY];
    const [earlier, later] = [this.clock.offsetAt(from), this.clock.offsetAt(to)];
    if (earlier === later) {
      const time = this.timesOfDay.find((each) => day + each - earlier > after);
      return time === undefined ? undefined : day + time - earlier;
    }
    const change = this.clock.changeBetween(from, to);
    const runsAt = (wall: number): number[] => {
      const shown = [wall - earlier < change ? wall - earlier : [], wall - later >= change ? wall - later : []].flat();
      if (shown.length === 0) return [change];
      return this.runsEveryHour ? shown : shown.slice(0, 1);
    };
    return this.timesOfDay
      .flatMap((each) => runsAt(day + each))
      .filter((run) => run > after)
      .sort((a, b) => a - b)[0];
  }
}
