import type { AppRecord } from '../../host/record.js';
import { LABEL } from '../../server/containers.js';
import type { Server } from '../../server/server.js';
import { nameOf, observeServices, type SwarmService, shortfallOf } from './services.js';

/** davit's services, on a profile that deploys to a swarm. */
export async function observeSwarm(server: Server): Promise<SwarmService[] | undefined> {
  return server.profile.orchestrator === 'swarm' ? observeServices(server) : undefined;
}

function servicesOf({ app }: AppRecord, all: SwarmService[]): SwarmService[] {
  return all.filter(({ Spec }) => Spec.Labels[LABEL.app] === app);
}

/** How the stack differs from the one that the release made. Scaling by hand is left alone until the next release. */
export function stackDriftOf(record: AppRecord, all: SwarmService[]): string | undefined {
  const present = servicesOf(record, all).map(nameOf);
  const missing = Object.keys(record.services).find((name) => !present.includes(name));
  return missing && `the Swarm service of ${missing} was removed`;
}

export function stackFaultOf(record: AppRecord, all: SwarmService[]): string | undefined {
  return servicesOf(record, all).map(shortfallOf).find(Boolean);
}
