import type { Chore } from '../config/schema/chores.js';
import { DavitError } from '../errors/failure.js';
import { didYouMean } from '../errors/suggest.js';
import { Timetable } from '../formats/cron.js';
import { type AppRecord, scheduleOf } from '../host/record.js';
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

function nextRunOf(record: AppRecord, chore: Chore): string | null {
  const schedule = record.stopped ? undefined : scheduleOf(record, chore);
  const next = schedule && new Timetable(schedule).next();
  return next ? new Date(next).toISOString() : null;
}

/** An app's chores with their runs. Commands are left out, since one may hold a secret. */
export function listChores(store: Store, profile: string, record: AppRecord): ChoreSummary[] {
  const { app, settings } = record;
  return (settings.jobs ?? []).map((chore) => ({
    app,
    profile,
    name: chore.name,
    service: chore.service,
    schedule: chore.schedule ?? null,
    timezone: chore.timezone ?? null,
    next_at: nextRunOf(record, chore),
    runs: new ChoreRuns(store, { app, profile }, chore.name).all().map((run) => ({
      id: run.job,
      trigger: run.trigger,
      state: run.state,
      started_at: new Date(run.startedAt).toISOString(),
      finished_at: run.finishedAt ? new Date(run.finishedAt).toISOString() : null,
      exit_code: run.exitCode ?? null,
      error: run.error ?? '',
    })),
  }));
}
