import type { Agent, Duty } from '../agent/agent.js';
import { atEachTurn, nextRunOf } from '../agent/schedule.js';
import type { Source } from '../config/load.js';
import { findSource } from '../sources/sources.js';
import type { Release } from '../store/releases.js';
import { updatableTargets, updateJob } from '../updates/memory.js';
import { failureOfUpdate } from '../updates/trial.js';

const DUE = 'update-schedules';

function queueUpdates(agent: Agent, source: Source): void {
  const { config, store } = agent;
  const waiting = store.jobs.unfinished().map(({ options }) => options.update);
  for (const { app, profile } of updatableTargets(store).filter((target) => findSource(config, target) === source)) {
    if (!waiting.some((order) => order?.app === app && order.profile === profile))
      agent.enqueue({ ...updateJob({ app, profile }), trigger: 'update' });
  }
}

/** A run that was due while the agent was off is made up for at its start. */
export const scheduleUpdates: Duty = (agent, mode, signal) => {
  if (mode !== 'serve') return;
  const { store } = agent;
  const earlier = store.fact<Record<string, number>>(DUE) ?? {};
  const due: Record<string, number> = {};
  for (const source of agent.config.sources) {
    if (!source.updates) continue;
    const { schedule, timezone } = source.updates;
    const key = JSON.stringify([source.url, source.tracks, source.apps, schedule, timezone]);
    const queue = async (): Promise<void> => {
      queueUpdates(agent, source);
      due[key] = nextRun();
      store.setFact(DUE, due);
    };
    const run = (): void => agent.background('Queueing updates', queue());
    const nextRun = (): number => nextRunOf({ schedule, timezone });
    due[key] = earlier[key] ?? nextRun();
    if (due[key] <= Date.now()) run();
    atEachTurn({ schedule, timezone }, signal, run);
  }
  store.setFact(DUE, due);
};

/** An update can fail when no job waits for it: by a crash once it is live, or in a deploy that was delayed. */
export const undoFailedUpdates: Duty = (agent, mode, signal) => {
  const { store } = agent;
  const look = (app?: string): void => {
    for (const target of updatableTargets(store).filter((each) => each.app === (app ?? each.app))) {
      const isAttended = store.jobs.unfinished().some(({ options }) => options.update?.app === target.app);
      if (isAttended || !failureOfUpdate(store, target)) continue;
      agent.enqueue({ ...updateJob({ app: target.app, profile: target.profile, undoOnly: true }), trigger: 'update' });
    }
  };
  const onRelease = ({ app, state }: Release): void => {
    if (state === 'failed') look(app);
  };
  agent.events.on('release', onRelease);
  signal.addEventListener('abort', () => agent.events.off('release', onRelease));
  if (mode === 'serve') look();
};
