import type { ScheduledTask } from 'node-cron';
import type { Agent, Duty } from '../agent/agent.js';
import { perAgent } from '../agent/per-agent.js';
import type { AppRecord } from '../host/record.js';
import { lazy } from '../package/lazy.js';

interface Timetable {
  app: string;
  name: string;
  schedule: string;
  timezone?: string;
}

/** By profile, as last seen. It outlives a reload of the config, so that no turn falls in the gap. */
const lastSeen = perAgent(() => new Map<string, Timetable[]>());

function timetablesOf({ app, settings, stopped, removed }: AppRecord): Timetable[] {
  const chores = stopped || removed ? [] : (settings.jobs ?? []);
  return chores.flatMap(({ name, schedule, timezone }) => (schedule ? { app, name, schedule, timezone } : []));
}

/** A turn is skipped while the last run still waits or runs, so a slow job or a long outage builds no backlog. */
function enqueueRun(agent: Agent, profile: string, { app, name }: Timetable): void {
  const isUnderWay = agent.store.jobs
    .unfinished()
    .some((job) => job.subject === app && job.profile === profile && job.options.chore === name);
  if (!isUnderWay)
    agent.enqueue({ kind: 'chore', subject: app, profile, trigger: 'schedule', options: { chore: name } });
}

function startTask(agent: Agent, profile: string, timetable: Timetable): ScheduledTask {
  const { app, name, schedule, timezone } = timetable;
  const enqueue = async (): Promise<void> => enqueueRun(agent, profile, timetable);
  const onTurn = (): void => agent.background(`The job ${name} of ${app}`, enqueue());
  const task = lazy.cron().createTask(schedule, onTurn, { timezone, suppressMissedWarning: true });
  // node-cron skips a turn that it is late for, as after a suspend.
  task.on('execution:missed', onTurn);
  task.start();
  return task;
}

/** Queues chores as the records on each server have them. */
export const scheduleChores: Duty = (agent, mode, signal) => {
  if (mode !== 'serve') return;
  const known = lastSeen(agent);
  const tasks = new Map<string, ScheduledTask>();
  const arrange = (): void => {
    const profiles = signal.aborted ? [] : agent.profiles();
    const wanted = new Map(
      profiles.flatMap((profile) =>
        (known.get(profile) ?? []).map((each) => [JSON.stringify([profile, each]), { profile, each }] as const),
      ),
    );
    for (const [key, task] of tasks) if (!wanted.has(key) && tasks.delete(key)) task.destroy();
    for (const [key, { profile, each }] of wanted) if (!tasks.has(key)) tasks.set(key, startTask(agent, profile, each));
  };
  const onRecords = (profile: string, records: AppRecord[]): void => {
    known.set(profile, records.flatMap(timetablesOf));
    arrange();
  };
  agent.events.on('records', onRecords);
  signal.addEventListener('abort', () => {
    agent.events.off('records', onRecords);
    arrange();
  });
  arrange();
};
