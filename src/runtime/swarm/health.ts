import { observe } from '../../host/observe.js';
import type { AppRecord } from '../../host/record.js';
import { LABEL } from '../../server/containers.js';
import type { Server } from '../../server/server.js';
import type { Drift, Health } from '../runtime.js';
import { nameOf, observeServices, type SwarmService, shortfallOf } from './services.js';

function servicesOf({ app }: AppRecord, all: SwarmService[]): SwarmService[] {
  return all.filter(({ Spec }) => Spec.Labels[LABEL.app] === app);
}

/** How the stack differs from the one that the release made. Scaling by hand is left alone until the next release. */
function stackDriftOf(record: AppRecord, all: SwarmService[]): Drift | undefined {
  const present = servicesOf(record, all).map(nameOf);
  const missing = Object.keys(record.services).find((name) => !present.includes(name));
  return missing ? { text: `the Swarm service of ${missing} was removed`, isMissing: true } : undefined;
}

export async function swarmHealth(server: Server): Promise<Health> {
  const [seen, all] = await Promise.all([observe(server), observeServices(server)]);
  return {
    seen,
    driftOf: (record) => stackDriftOf(record, all),
    faultOf: (record) => servicesOf(record, all).map(shortfallOf).find(Boolean),
  };
}
