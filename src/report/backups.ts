import type { Agent } from '../agent/agent.js';
import { periodOf } from '../agent/schedule.js';
import { hasData } from '../backup/app-data.js';
import { causeIn } from '../errors/failure.js';
import { formatTime } from '../formats/time.js';
import { type CheckpointList, readCheckpointLists } from '../host/checkpoints.js';
import type { AppRecord } from '../host/record.js';
import type { AppStatus } from '../status/status.js';
import { backupLogOf } from '../store/backup-log.js';
import type { Reading } from './alerts/alarm.js';
import type { BackupHealth, Finding } from './model.js';
import { inert, timeSpan } from './words.js';

/** For a backup that is still running, beside one whole period. */
const GRACE_MS = 10 * 60_000;

/** When backups were first expected of an app that has none yet. */
function expectedSince({ store }: Agent, profile: string, app: string): number {
  const fact = `backups-expected:${profile}:${app}`;
  const since = store.fact<number>(fact) ?? Date.now();
  if (!store.fact(fact)) store.setFact(fact, since);
  return since;
}

function verdictOn(
  agent: Agent,
  profile: string,
  record: AppRecord,
  periodMs: number,
): [BackupHealth['state'], string?] {
  const { root, backups } = agent.host(profile).profile;
  const { last, error } = backupLogOf(agent.store, { app: record.app, profile });
  if (!backups.repository || record.settings.data?.backup === false)
    return [hasData(record, root) ? 'none' : 'stateless'];
  if (error) return ['failed', `Its last backup failed: ${causeIn(error)}`];
  const age = Date.now() - (last?.at ?? expectedSince(agent, profile, record.app));
  if (age > 1.5 * periodMs + GRACE_MS) return ['overdue', `It has had no backup for ${timeSpan(age)}.`];
  return last?.doubt ? ['doubtful', `Its last backup is doubtful: ${last.doubt}.`] : [last ? 'ok' : 'pending'];
}

/** Of the deployed apps among `statuses`, from the database alone. */
export function backupHealth(agent: Agent, statuses: AppStatus[], checkpoints?: CheckpointList[]): BackupHealth[] {
  const periods = new Map<string, number>();
  const timeOf = (at?: number): string | null => (at ? formatTime(at) : null);
  return statuses.flatMap(({ name: app, profile, record }) => {
    if (!record || record.source.previewOf) return [];
    const { backups } = agent.host(profile).profile;
    if (backups.repository && !periods.has(profile)) periods.set(profile, periodOf(backups));
    const [state, reason] = verdictOn(agent, profile, record, periods.get(profile) ?? 0);
    const { last, drilledAt, drillError } = backupLogOf(agent.store, { app, profile });
    return {
      ...{
        app,
        profile,
        state,
        reason: reason ? inert(reason) : null,
        last_backup: timeOf(last?.at),
        bytes: last?.bytes ?? null,
      },
      ...{ last_drill: timeOf(drilledAt), drill_error: drillError ? inert(causeIn(drillError)) : null },
      checkpoint_bytes: checkpoints ? (checkpoints.find((list) => list.app === app)?.diskBytes ?? 0) : null,
    };
  });
}

/** With the size of the checkpoints, where the server answers. */
export async function measuredBackupHealth(
  agent: Agent,
  profile: string,
  statuses: AppStatus[],
): Promise<BackupHealth[]> {
  const own = statuses.filter((status) => status.profile === profile && status.record);
  return backupHealth(
    agent,
    own,
    own.length > 0 ? await readCheckpointLists(agent.host(profile)).catch(() => undefined) : [],
  );
}

export function backupFindings(all: BackupHealth[]): Finding[] {
  const findings = all.flatMap(({ app, profile, state, reason, drill_error }): Finding[] => {
    const subject = `${app} on ${profile}`;
    const backup: Finding = {
      severity: state === 'doubtful' ? 'warning' : 'problem',
      subject,
      message: reason ?? '',
      fix: `\`davit backup ${app}\` tries now.`,
    };
    const drill: Finding = {
      severity: 'problem',
      subject,
      message: `Its last drill failed: ${drill_error}`,
      fix: `\`davit drill ${app}\` tries again.`,
    };
    return [...(reason ? [backup] : []), ...(drill_error ? [drill] : [])];
  });
  const bare = all.filter(({ state }) => state === 'none');
  if (!bare[0]) return findings;
  const message = `These apps have data and no backup: ${bare.map(({ app }) => app).join(', ')}.`;
  return [
    ...findings,
    { severity: 'note', subject: bare[0].profile, message, fix: `See backups in profiles/${bare[0].profile}.yaml.` },
  ];
}

/** A failure has an alert of its own, at once. This is for backups that do not run at all. */
export function backupReadings(all: BackupHealth[]): Reading[] {
  return all.map(({ app, profile, state, reason, last_backup }) => ({
    name: app,
    subject: { app, profile },
    bad: state === 'failed' ? undefined : state === 'overdue',
    text: reason ?? `The last one is from ${last_backup}.`,
  }));
}
