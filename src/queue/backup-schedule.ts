import type { Agent, Duty } from '../agent/agent.js';
import { onSchedule } from '../agent/schedule.js';
import type { AppRecord } from '../host/record.js';
import { backupLogOf } from '../store/backup-log.js';
import type { NewJob } from '../store/jobs.js';

/** The jobs that back up all of a profile: each app that wants it, and then the server's own part. */
export function backupJobs(profile: string, records: AppRecord[]): Omit<NewJob, 'trigger'>[] {
  const apps = records
    .filter(({ settings, source }) => settings.data?.backup !== false && !source.previewOf)
    .map(({ app }) => app);
  return [...apps, ''].map((subject) => ({ kind: 'backup', subject, profile }));
}

function drillJobs({ store }: Agent, profile: string, records: AppRecord[]): Omit<NewJob, 'trigger'>[] {
  return records
    .filter(({ app, settings }) => settings.data?.drill !== false && backupLogOf(store, { app, profile }).last)
    .map(({ app }) => ({ kind: 'drill', subject: app, profile }));
}

export const scheduleBackups: Duty = (agent, mode, signal) => {
  if (mode !== 'serve') return;
  for (const profile of agent.profiles()) {
    const { repository, schedule, drill, timezone } = agent.host(profile).profile.backups;
    const queue = (jobsFor: (records: AppRecord[]) => Omit<NewJob, 'trigger'>[]) => async (): Promise<void> => {
      const { server, records } = agent.host(profile);
      await server.connect();
      const live = await records.all();
      // A bare server's new CA must not become the newest in the repository.
      if (live.length === 0) return;
      const isUnderWay = ({ kind, subject }: Omit<NewJob, 'trigger'>): boolean =>
        agent.store.jobs
          .unfinished()
          .some((job) => job.kind === kind && job.subject === subject && job.profile === profile);
      for (const job of jobsFor(live)) if (!isUnderWay(job)) agent.enqueue({ ...job, trigger: 'monitor' });
    };
    if (repository)
      onSchedule(
        agent,
        `The backups of ${profile}`,
        { schedule, timezone },
        signal,
        queue((live) => backupJobs(profile, live)),
      );
    if (repository && drill)
      onSchedule(
        agent,
        `The drills of ${profile}`,
        { schedule: drill, timezone },
        signal,
        queue((live) => drillJobs(agent, profile, live)),
      );
  }
};
