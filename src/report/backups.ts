import type { Agent } from '../agent/agent.js';
import { periodOf } from '../agent/schedule.js';
import { hasData } from '../backup/app-data.js';
import { inert } from '../errors/cause.js';
import { causeIn } from '../errors/failure.js';
import { toMs } from '../formats/duration.js';
import { formatBytes } from '../formats/size.js';
import { formatTime } from '../formats/time.js';
import { timeSpan } from '../formats/time-span.js';
import { type CheckpointList, readCheckpointLists } from '../host/checkpoints.js';
import type { AppRecord } from '../host/record.js';
import { unique } from '../lists.js';
import { withDeadline } from '../server/waiting.js';
import type { AppStatus } from '../status/status.js';
import { backupLogOf } from '../store/backup-log.js';
import { Observation } from '../store/observation.js';
import type { Store } from '../store/store.js';
import type { Reading } from './alerts/alarm.js';
import type { BackupHealth, Finding } from './model.js';
import { repositoryOf } from './observations.js';

/** For a backup that is still running, beside one whole period. */
const GRACE_MS = 10 * 60_000;

type Verdict = [state: BackupHealth['state'], reason?: string];

/** When backups were first expected of an app that has none yet. */
function expectedSince({ store }: Agent, profile: string, app: string): number {
  const fact = `backups-expected:${profile}:${app}`;
  const since = store.fact<number>(fact) ?? Date.now();
  if (!store.fact(fact)) store.setFact(fact, since);
  return since;
}

function verdictOn(agent: Agent, profile: string, record: AppRecord, periodMs: number): Verdict {
  const { root, backups } = agent.host(profile).profile;
  const { last, error } = backupLogOf(agent.store, { app: record.app, profile });
  if (!backups.repository || record.settings.data?.backup === false)
    return [hasData(record, root) ? 'none' : 'stateless'];
  if (error) return ['failed', `Its last backup failed: ${causeIn(error)}`];
  const age = Date.now() - (last?.at ?? expectedSince(agent, profile, record.app));
  if (age > 1.5 * periodMs + GRACE_MS) return ['overdue', `It has had no backup for ${timeSpan(age)}.`];
  return last?.doubt ? ['doubtful', `Its last backup is doubtful: ${last.doubt}.`] : [last ? 'ok' : 'pending'];
}

/** For an app whose server is away, so that its settings cannot be read. */
function verdictWithoutRecord({ store }: Agent, { name: app, profile, unknown }: AppStatus): Verdict | undefined {
  const { last, error } = backupLogOf(store, { app, profile });
  if (error) return ['failed', `Its last backup failed: ${causeIn(error)}`];
  return last && ['unknown', `${unknown[0]?.cause}.`];
}

/** Of the deployed apps among `statuses`, from the database alone. */
export function backupHealth(agent: Agent, statuses: AppStatus[], checkpoints?: CheckpointList[]): BackupHealth[] {
  const timeOf = (at?: number): string | null => (at ? formatTime(at) : null);
  return unique(statuses.map(({ profile }) => profile)).flatMap((profile) => {
    const { backups } = agent.host(profile).profile;
    const periodMs = backups.repository ? periodOf(backups) : 0;
    const unseen = backups.repository && repositoryOf(agent.store, profile).unknown();
    const judge = (status: AppStatus): Verdict | undefined => {
      const { record, state } = status;
      if (state === 'unreachable' && backups.repository) return verdictWithoutRecord(agent, status);
      if (!record || record.source.previewOf) return undefined;
      const verdict = verdictOn(agent, profile, record, periodMs);
      return unseen && ['ok', 'pending'].includes(verdict[0]) ? ['unknown', unseen.message] : verdict;
    };
    return statuses.flatMap((status) => {
      const [state, reason] = (status.profile === profile && judge(status)) || [];
      if (!state) return [];
      const app = status.name;
      const { last, drilledAt, drillError } = backupLogOf(agent.store, { app, profile });
      return {
        app,
        profile,
        state,
        reason: reason ? inert(reason) : null,
        last_backup: timeOf(last?.at),
        bytes: last?.bytes ?? null,
        last_drill: timeOf(drilledAt),
        drill_error: drillError ? inert(causeIn(drillError)) : null,
        checkpoint_bytes: checkpoints ? (checkpoints.find((list) => list.app === app)?.diskBytes ?? 0) : null,
      };
    });
  });
}

export function checkpointsOf(store: Store, profile: string): Observation<number> {
  return new Observation(store, 'checkpoints', profile, (bytes: number) => `they took ${formatBytes(bytes)}`);
}

/** With the size of the checkpoints, where the server answers. */
export async function measuredBackupHealth(
  agent: Agent,
  profile: string,
  statuses: AppStatus[],
): Promise<BackupHealth[]> {
  const own = statuses.filter((status) => status.profile === profile);
  if (own.some(({ state }) => state === 'unreachable')) return backupHealth(agent, own);
  let lists: CheckpointList[] | undefined;
  await checkpointsOf(agent.store, profile).look(async () => {
    const reading = own.some(({ record }) => record) ? readCheckpointLists(agent.host(profile)) : Promise.resolve([]);
    lists = await withDeadline(reading, toMs(agent.config.monitor.timeout), profile);
    return lists.reduce((sum, { diskBytes }) => sum + diskBytes, 0);
  });
  return backupHealth(agent, own, lists);
}

/** The proxy's certificates and the agent's config are backed up apart from any app. */
export function serverPartFindings(agent: Agent, profile: string): Finding[] {
  const { error } = backupLogOf(agent.store, { app: '', profile });
  if (!error || !agent.host(profile).profile.backups.repository) return [];
  const message = `The last backup of its certificates failed: ${causeIn(error)}`;
  return [{ severity: 'problem', subject: profile, message, fix: '`davit backup` tries now.' }];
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
    return [...(reason && state !== 'unknown' ? [backup] : []), ...(drill_error ? [drill] : [])];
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
    bad: state === 'failed' || state === 'unknown' ? undefined : state === 'overdue',
    text: reason ?? `The last one is from ${last_backup}.`,
  }));
}
