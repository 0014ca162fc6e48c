import { lazy } from '../package/lazy.js';
import type { Agent } from './agent.js';

const RETRY_MS = 60_000;

export interface Schedule {
  schedule: string;
  timezone?: string;
}

/** The longest time between two runs in the near future. */
export function periodOf({ schedule, timezone }: Schedule): number {
  const task = lazy.cron().createTask(schedule, () => {}, { timezone });
  const runs = task.getNextRuns(8).map((run) => run.getTime());
  task.destroy();
  return Math.max(...runs.slice(1).map((run, index) => run - (runs[index] ?? run)));
}

/** Calls `work` at each of these times. A run that was missed, or that throws, is made up. `what` names it in the log and the database. */
export function onSchedule(
  agent: Agent,
  what: string,
  { schedule, timezone }: Schedule,
  signal: AbortSignal,
  work: () => Promise<void>,
): void {
  const fact = `schedule:${what}`;
  const key = `${schedule} ${timezone ?? ''}`;
  let retry: NodeJS.Timeout | undefined;
  const markDone = (): void => agent.store.setFact(fact, { key, due: task.getNextRuns(1)[0]?.getTime() });
  const run = (): void => {
    clearTimeout(retry);
    const tried = work().then(markDone, (error) => {
      if (!signal.aborted) retry = setTimeout(run, RETRY_MS);
      throw error;
    });
    agent.background(what, tried);
  };
  const task = lazy.cron().createTask(schedule, run, { timezone, suppressMissedWarning: true });
  // node-cron skips a run that it is late for, as after a suspend.
  task.on('execution:missed', run);
  task.start();
  signal.addEventListener('abort', () => {
    clearTimeout(retry);
    task.destroy();
  });
  const earlier = agent.store.fact<{ key: string; due: number }>(fact);
  if (earlier?.key !== key) markDone();
  else if (earlier.due <= Date.now()) run();
}
