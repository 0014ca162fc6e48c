import { type Schedule, Timetable } from '../formats/cron.js';
import type { Agent } from './agent.js';

const RETRY_MS = 60_000;
/** A timer stands still while the machine sleeps, and does not follow a clock that is set. */
const LOOK_AT_CLOCK_MS = 60_000;
const NEVER = Number.MAX_SAFE_INTEGER;

export function nextRunOf(schedule: Schedule): number {
  return new Timetable(schedule).next() ?? NEVER;
}

/** The longest time between two runs in the near future. */
export function periodOf(schedule: Schedule): number {
  const timetable = new Timetable(schedule);
  let [run, longest] = [timetable.next(), 0];
  for (let count = 0; count < 7; count++) {
    const following = run && timetable.next(run);
    if (!run || !following) return NEVER;
    [run, longest] = [following, Math.max(longest, following - run)];
  }
  return longest;
}

/** Calls `onTurn` at each of these times, and once for all those that passed while the machine slept. */
export function atEachTurn(schedule: Schedule, signal: AbortSignal, onTurn: () => void): void {
  const timetable = new Timetable(schedule);
  let due = timetable.next() ?? NEVER;
  let timer: NodeJS.Timeout;
  const wait = (): void => {
    timer = setTimeout(look, Math.min(due - Date.now(), LOOK_AT_CLOCK_MS));
  };
  const look = (): void => {
    const isDue = due <= Date.now();
    if (isDue) due = timetable.next() ?? NEVER;
    wait();
    if (isDue) onTurn();
  };
  if (signal.aborted) return;
  wait();
  signal.addEventListener('abort', () => clearTimeout(timer));
}

/** Calls `work` at each of these times. A run that was missed, or that throws, is made up. `what` names it in the log and the database. */
export function onSchedule(
  agent: Agent,
  what: string,
  schedule: Schedule,
  signal: AbortSignal,
  work: () => Promise<void>,
): void {
  const fact = `schedule:${what}`;
  const key = `${schedule.schedule} ${schedule.timezone ?? ''}`;
  let retry: NodeJS.Timeout | undefined;
  const markDone = (): void => agent.store.setFact(fact, { key, due: nextRunOf(schedule) });
  const run = (): void => {
    clearTimeout(retry);
    const tried = work().then(markDone, (error) => {
      if (!signal.aborted) retry = setTimeout(run, RETRY_MS);
      throw error;
    });
    agent.background(what, tried);
  };
  atEachTurn(schedule, signal, run);
  signal.addEventListener('abort', () => clearTimeout(retry));
  const earlier = agent.store.fact<{ key: string; due: number }>(fact);
  if (earlier?.key !== key) markDone();
  else if (earlier.due <= Date.now()) run();
}
