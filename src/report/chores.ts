import type { Agent } from '../agent/agent.js';
import { periodOf } from '../agent/schedule.js';
import { ChoreRuns } from '../chores/runs.js';
import { causeIn } from '../errors/failure.js';
import type { Schedule } from '../formats/cron.js';
import { timeSpan } from '../formats/time-span.js';
import { scheduleOf } from '../host/record.js';
import type { AppStatus } from '../status/status.js';
import type { Finding } from './model.js';

/** For a run that waits behind a deploy. */
const GRACE_MS = 10 * 60_000;

function isOverdue(schedule: Schedule | undefined, idleMs: number): boolean {
  return !!schedule && idleMs > 1.5 * periodOf(schedule) + GRACE_MS;
}

/** An app's jobs whose last run failed, and those that have stopped running. */
export function choreFindings({ store }: Agent, { name: app, profile, record }: AppStatus): Finding[] {
  if (!record || record.stopped) return [];
  return (record.settings.jobs ?? []).flatMap((chore): Finding[] => {
    const runs = new ChoreRuns(store, { app, profile }, chore.name).all();
    const [subject, job] = [`${app} on ${profile}`, `Its job ${chore.name}`];
    const ended = runs.find(({ state }) => state !== 'running');
    if (ended?.state === 'failed') {
      const ago = timeSpan(Date.now() - (ended.finishedAt ?? ended.startedAt));
      const message = `${job} failed ${ago} ago: ${causeIn(ended.error ?? '')}`;
      const fix = `\`davit jobs ${app} ${chore.name}\` has its runs, and \`davit run ${app} ${chore.name}\` tries again.`;
      return [{ severity: chore.schedule ? 'problem' : 'warning', subject, message, fix }];
    }
    const idleMs = Date.now() - (runs[0]?.finishedAt ?? runs[0]?.startedAt ?? record.deployedAt);
    if (!isOverdue(scheduleOf(record, chore), idleMs)) return [];
    const message = `${job} has ${runs[0]?.state === 'running' ? 'not ended' : 'not run'} for ${timeSpan(idleMs)}.`;
    return [{ severity: 'warning', subject, message, fix: 'Jobs run only while `davit serve` does.' }];
  });
}
