import type { Chore } from '../config/schema/chores.js';
import { DavitError } from '../errors/failure.js';
import { didYouMean } from '../errors/suggest.js';
import type { AppRecord } from '../host/record.js';
import { lazy } from '../package/lazy.js';
import type { Store } from '../store/store.js';
import type { ChoreSummary } from './model.js';
import { ChoreRuns } from './runs.js';

export function choreNamed({ app, settings }: AppRecord, name: string): Chore {
  const chore = settings.jobs?.find((each) => each.name === name);
  if (chore) return chore;
  const names = settings.jobs?.map((each) => each.name) ?? [];
  const hint = names.length > 0 ? ` Its jobs are: ${names.join(', ')}.` : ' Add it to x-davit.jobs, and deploy.';
  throw new DavitError(`${app} has no job "${name}".${didYouMean(name, names) || hint}`);
}

function nextRunOf({ schedule, timezone }: Chore): string | null {
  if (!schedule) return null;
  const task = lazy.cron().createTask(schedule, () => {}, { timezone });
  try {
    return task.getNextRuns(1)[0]?.toISOString() ?? null;
  } catch {
    // A date that never comes, such as 30 February.
    return null;
  } finally {
    task.destroy();
  }
}

/** An app's chores with their runs. Commands are left out, since one may hold a secret. */
export function listChores(store: Store, profile: string, { app, settings, stopped }: AppRecord): ChoreSummary[] {
  return (settings.jobs ?? []).map((chore) => ({
    ...{ app, profile, name: chore.name, service: chore.service },
    schedule: chore.schedule ?? null,
    timezone: chore.timezone ?? null,
    next_at: stopped ? null : nextRunOf(chore),
    runs: new ChoreRuns(store, { app, profile }, chore.name).all().map((run) => ({
      ...{ id: run.job, trigger: run.trigger, state: run.state },
      started_at: new Date(run.startedAt).toISOString(),
      finished_at: run.finishedAt ? new Date(run.finishedAt).toISOString() : null,
      exit_code: run.exitCode ?? null,
      error: run.error ?? '',
    })),
  }));
}
