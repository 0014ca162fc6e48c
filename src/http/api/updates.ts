import type { Agent } from '../../agent/agent.js';
import type { Target } from '../../store/targets.js';
import { knownUpdates, lastCheckOf, updatableTargets } from '../../updates/memory.js';
import type { UpdateList } from '../../updates/model.js';
import type { Routes } from '../routes.js';

const FRESH_MS = 6 * 36e5;

/** Registries are asked when someone looks, so an agent that nobody watches loads none of that code. */
export function addUpdateRoutes(routes: Routes, agent: Agent): void {
  let checking: Promise<void> | undefined;
  const check = (): Promise<void> => {
    checking ??= import('../../updates/check.js')
      .then(({ checkLiveApps }) => checkLiveApps(agent))
      .finally(() => {
        checking = undefined;
      });
    return checking;
  };
  const isStale = (target: Target): boolean => {
    const last = lastCheckOf(agent.store, target).get();
    const isServed = !!target.live && agent.config.profiles.has(target.profile);
    const changedAt = agent.store.releases.of(target)[0]?.finished_at ?? 0;
    return isServed && (!last || last.at < changedAt || Date.now() - last.at > FRESH_MS);
  };
  const list = (): UpdateList => ({ updates: knownUpdates(agent.config, agent.store), checking: !!checking });

  routes.get('/updates', (_request, response) => {
    if (agent.config.monitor.image_updates && !checking && updatableTargets(agent.store).some(isStale))
      agent.background('Looking for updates', check());
    response.json(list());
  });
  routes.post('/updates', async (_request, response) => {
    await check();
    response.json(list());
  });
}
