import { DavitError } from '../../errors/failure.js';
import { withStrandings } from '../../host/guests.js';
import { hasFinished, observe, observeApp, type Seen } from '../../host/observe.js';
import { type AppRecord, containersOf } from '../../host/record.js';
import { inspect } from '../../server/containers.js';
import type { Server } from '../../server/server.js';
import type { Drift, Health } from '../runtime.js';

/** How the containers differ from those that the release made. */
export function driftOf(record: AppRecord, seen: Seen[]): Drift | undefined {
  const ours = containersOf(record);
  for (const [name, { containers, job }] of Object.entries(record.services)) {
    const foreign = seen.some(
      ({ id, project, service }) => project === record.project && service === name && !ours.includes(id),
    );
    if (job) continue;
    if (foreign) return { text: `${name} has a container that davit did not make`, isMissing: false };
    if (containers.some((id) => !seen.some((each) => each.id === id)))
      return { text: `a container of ${name} was removed`, isMissing: true };
  }
  return undefined;
}

function faultOf(record: AppRecord, seen: Seen[]): string | undefined {
  for (const [name, service] of Object.entries(record.services)) {
    for (const container of seen.filter(({ id }) => !service.job && service.containers.includes(id))) {
      const { state, status, stranded } = container;
      if (stranded && !hasFinished(container, service))
        return `${name} is cut off, as the container that it lives in ${stranded === 'down' ? 'is' : 'was'} ${stranded}`;
      if (state !== 'running' && !hasFinished(container, service))
        return `${name} is ${state === 'exited' ? `down: ${status}` : state}`;
      if (status.includes('(unhealthy)')) return `${name} fails its health check`;
    }
  }
  return undefined;
}

/** Docker calls a container unhealthy from a pause until its next check, though none has failed. */
async function withoutFalseAlarm(server: Server, container: Seen): Promise<Seen> {
  if (!container.status.includes('(unhealthy)')) return container;
  const streak = (await inspect(server, container.id))?.State.Health?.FailingStreak;
  return streak === 0 ? { ...container, status: container.status.replace(' (unhealthy)', '') } : container;
}

export async function composeHealth(server: Server): Promise<Health> {
  const listed = await Promise.all((await observe(server)).map((container) => withoutFalseAlarm(server, container)));
  const seen = await withStrandings(server, listed);
  return { seen, driftOf: (record) => driftOf(record, seen), faultOf: (record) => faultOf(record, seen) };
}

export async function runningContainer(server: Server, { app, services }: AppRecord, service: string): Promise<string> {
  const seen = await observeApp(server, app);
  const found = services[service]?.containers.find((own) =>
    seen.some(({ id, state }) => id === own && state === 'running'),
  );
  if (found) return found;
  throw new DavitError(`${service} is not running. See \`davit status ${app}\` and \`davit logs ${app} ${service}\`.`);
}
