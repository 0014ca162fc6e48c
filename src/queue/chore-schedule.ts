import type { Agent, Duty } from '../agent/agent.js';
import { perAgent } from '../agent/per-agent.js';
import { atEachTurn } from '../agent/schedule.js';
import type { Schedule } from '../formats/cron.js';
import { type AppRecord, scheduleOf } from '../host/record.js';

interface Timetable extends Schedule {
  app: string;
  name: string;
}

/** By profile, as last seen. It outlives a reload of the config, so that no turn falls in the gap. */
const lastSeen = perAgent(() => new Map<string, Timetable[]>());

function timetablesOf(record: AppRecord): Timetable[] {
  const { app, settings, stopped, removed } = record;
  const chores = stopped || removed ? [] : (settings.jobs ?? []);
  return chores.flatMap((chore) => {
    const schedule = scheduleOf(record, chore);
    return schedule ? { app, name: chore.name, ...schedule } : [];
  });
}

/** A turn is skipped while the last run still waits or runs, so a slow job or a long outage builds no backlog. */
function enqueueRun(agent: Agent, profile: string, { app, name }: Timetable): void {
  const isUnderWay = agent.store.jobs
    .unfinished()
    .some((job) => job.subject === app && job.profile === profile && job.options.chore === name);
  if (!isUnderWay)
    agent.enqueue({ kind: 'chore', subject: app, profile, trigger: 'schedule', options: { chore: name } });
}

function startTask(agent: Agent, profile: string, timetable: Timetable): AbortController {
  const task = new AbortController();
  const enqueue = async (): Promise<void> => enqueueRun(agent, profile, timetable);
  atEachTurn(timetable, task.signal, () =>
    agent.background(`The job ${timetable.name} of ${timetable.app}`, enqueue()),
  );
  return task;
}

/** Queues chores as the records on each server have them. */
export const scheduleChores: Duty = (agent, mode, signal) => {
  if (mode !== 'serve') return;
  const known = lastSeen(agent);
  const tasks = new Map<string, AbortController>();
  const arrange = (): void => {
    const profiles = signal.aborted ? [] : agent.profiles();
    const wanted = new Map(
      profiles.flatMap((profile) =>
        (known.get(profile) ?? []).map((each) => [JSON.stringify([profile, each]), { profile, each }] as const),
      ),
    );
    for (const [key, task] of tasks) if (!wanted.has(key) && tasks.delete(key)) task.abort();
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
