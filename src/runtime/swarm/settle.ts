import { undoData } from '../../data/undo.js';
import { DavitError } from '../../errors/failure.js';
import type { Host } from '../../host/host.js';
import type { Journal } from '../../host/journal.js';
import { observeApp } from '../../host/observe.js';
import type { AppRecord } from '../../host/record.js';
import { slotsOf } from '../../host/record.js';
import { routeBothSlots } from '../../host/traffic.js';
import { unless } from '../../server/answers.js';
import { LABEL } from '../../server/containers.js';
import { unswapFiles } from '../../server/files.js';
import type { Server } from '../../server/server.js';
import { pollUntil } from '../../server/waiting.js';
import type { Progress } from '../../store/progress.js';
import { resumeWriters, stopWriters } from './data.js';
import { pruneFiles } from './files.js';
import {
  nameOf,
  observeServices,
  SETTLE_MS,
  type SwarmService,
  scaled,
  shortfallOf,
  tasksEnd,
  updateService,
} from './services.js';

/** Swarm calls a rollback complete while a task may still wait out its restart delay. */
const RESTART_MS = 30_000;

async function removeServices(server: Server, services: SwarmService[]): Promise<void> {
  await Promise.all(services.map(({ ID }) => unless(server.docker.getService(ID).remove())));
}

/** Stops these services in a way that `undoStack` takes back, and waits until their tasks have ended. */
export async function suspendServices(server: Server, { app, attempt }: Journal, names: string[]): Promise<void> {
  const services = (await observeServices(server, app)).filter((service) => names.includes(nameOf(service)));
  for (const service of services) {
    service.Spec.Labels[LABEL.attempt] = attempt;
    await updateService(server, scaled(service, 0));
  }
  if (!(await tasksEnd(server, app, services)))
    throw new DavitError(`${names.join(', ')} did not stop. Check the swarm's nodes with \`docker node ls\`.`);
}

async function awaitEarlierStack(server: Server, app: string, progress: Progress): Promise<void> {
  const rolling = ({ UpdateStatus }: SwarmService): boolean => UpdateStatus?.State === 'rollback_started';
  let fault: string | undefined;
  const isWhole = async (): Promise<boolean> => {
    fault = (await observeServices(server, app)).map(shortfallOf).find(Boolean);
    return !fault;
  };
  await pollUntil(async () => !(await observeServices(server, app)).some(rolling), SETTLE_MS);
  await pollUntil(isWhole, RESTART_MS);
  if (fault) progress.warn(`The earlier release is not whole: ${fault}`);
  await pruneFiles(server, app);
}

/** For a release that did not go live: has Swarm take back each service that it has not taken back already. */
export async function undoStack(
  host: Host,
  journal: Journal,
  record: AppRecord | undefined,
  progress: Progress,
): Promise<string | undefined> {
  const { server } = host;
  const { app, attempt, swap } = journal;
  // The earlier tasks start again, and must find the earlier files.
  for (const note of await unswapFiles(server, swap)) progress.warn(note);
  const isUndone = async (): Promise<boolean> => {
    const services = await observeServices(server, app);
    const touched = services.filter(({ Spec }) => Spec.Labels[LABEL.attempt] === attempt);
    const created = touched.filter(({ PreviousSpec }) => !PreviousSpec);
    // These go first, as they may have taken over the data of one that comes back.
    await removeServices(server, created);
    await tasksEnd(server, app, created);
    for (const service of touched.filter(({ PreviousSpec }) => PreviousSpec)) {
      // Swarm refuses if it has changed the service since it was read; the next round reads it again.
      await updateService(server, service, 'previous').catch(
        (error) => /out of sequence/.test(error.message) || Promise.reject(error),
      );
    }
    return touched.length === 0;
  };
  if (!(await pollUntil(isUndone, SETTLE_MS))) progress.error('Swarm did not take the release back. Deploy again.');
  const outcome = await undoData(host, journal, progress, (mounts) => stopWriters(host, journal, mounts));
  await resumeWriters(host, journal);
  await awaitEarlierStack(server, app, progress);
  if (record) await routeBothSlots(host, record, journal);
  await host.proxy.control.flip(slotsOf(record));
  await host.proxy.control.unpin(attempt);
  return outcome;
}

/** For a release that is live: removes the services, secrets and configs that it no longer has. */
export async function finishStack({ server }: Host, _journal: Journal, { app, services }: AppRecord): Promise<void> {
  const all = await observeServices(server, app);
  await removeServices(
    server,
    all.filter((service) => !services[nameOf(service)]),
  );
  await pruneFiles(server, app);
}

/** Removes an app's services, and waits for their containers on this node, which may hold its volumes. */
export async function haltStack(server: Server, { app }: AppRecord): Promise<void> {
  await removeServices(server, await observeServices(server, app));
  await pollUntil(async () => (await observeApp(server, app)).length === 0, SETTLE_MS);
  await pruneFiles(server, app);
}
