import { DavitError } from '../errors/failure.js';
import type { DataMount } from '../host/checkpoints.js';
import type { Host } from '../host/host.js';
import { observeProject } from '../host/observe.js';
import type { AppRecord } from '../host/record.js';
import { addressesOf, bothSlots } from '../host/traffic.js';
import type { Watchdog } from '../host/watchdog.js';
import { unless } from '../server/answers.js';
import type { Server } from '../server/server.js';
import { allFinished } from '../server/waiting.js';
import { writesTo } from './mounts.js';

/** The engine's answers for a container that has gone or stopped meanwhile. */
const GONE = [404, 409];
const READ_WITHIN_MS = 1000;

/** The app did not stand still for all of a copy, or the copy took too long for that. Nothing of it is kept. */
export class CopyDisturbed extends DavitError {}

export interface Freeze {
  host: Host;
  project: string;
  /** The release that serves. */
  live?: AppRecord;
  mounts: DataMount[];
  watchdog: Watchdog;
}

/**
 * An app that wakes from a pause closes the connections whose time has run out, even if a request has come on one since.
 * So requests wait in the proxy, and not on those connections. The result lets them through.
 */
async function holdRequests({ host, live, watchdog }: Freeze, writers: string[]): Promise<() => Promise<void>> {
  const lanes = Object.values(live?.services ?? {}).flatMap(({ lane, containers }) =>
    lane && containers.some((id) => writers.includes(id)) ? lane : [],
  );
  if (!live || lanes.length === 0) return async () => {};
  await watchdog.noteHeld(lanes);
  const release = await host.proxy.control.hold(lanes);
  // A request that takes longer has been read, and outlasts the pause.
  await host.proxy.control.drain(addressesOf(live.sites, bothSlots(lanes)), READ_WITHIN_MS).catch(() => {});
  return release;
}

/** With every writer paused, the files are what a power cut leaves, which databases recover from. */
export async function whileFrozen<T>(freeze: Freeze, work: () => Promise<T>): Promise<T> {
  const { host, project, mounts, watchdog } = freeze;
  const { server } = host;
  const running = async (): Promise<string[]> =>
    (await observeProject(server, project))
      .filter((container) => container.state === 'running' && writesTo(container, mounts))
      .map(({ id }) => id);
  const writers = await running();
  if (writers.length === 0) return work().finally(() => watchdog.check());
  watchdog.start();
  await watchdog.notePaused(writers);
  const letThrough = await holdRequests(freeze, writers);
  try {
    await allFinished(writers.map((id) => unless(server.docker.getContainer(id).pause(), GONE)));
    const result = await work();
    await watchdog.check();
    if ((await running()).some((id) => writers.includes(id)))
      throw new CopyDisturbed(
        'A container was unpaused while its data was copied, so that copy is not kept. Try again.',
      );
    return result;
  } finally {
    // The engine answers 500 for one that is not paused.
    await allFinished(writers.map((id) => unless(server.docker.getContainer(id).unpause(), [...GONE, 500]))).finally(
      letThrough,
    );
    await watchdog.notePaused([]).catch(() => {});
  }
}

/** Unpauses what a copy that was cut off left frozen. `paused` are those that someone had paused before. */
export async function thaw(server: Server, project: string, paused: string[]): Promise<void> {
  for (const { id, state } of await observeProject(server, project))
    if (state === 'paused' && !paused.includes(id))
      await unless(server.docker.getContainer(id).unpause(), [...GONE, 500]);
}
