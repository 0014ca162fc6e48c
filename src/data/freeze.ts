import { DavitError } from '../errors/failure.js';
import type { DataMount } from '../host/checkpoints.js';
import { observeProject } from '../host/observe.js';
import type { Watchdog } from '../host/watchdog.js';
import { unless } from '../server/answers.js';
import type { Server } from '../server/server.js';
import { allFinished } from '../server/waiting.js';
import { writesTo } from './mounts.js';

/** The engine's answers for a container that has gone or stopped meanwhile. */
const GONE = [404, 409];

/** The app did not stand still for all of a copy, or the copy took too long for that. Nothing of it is kept. */
export class CopyDisturbed extends DavitError {}

export interface Freeze {
  server: Server;
  project: string;
  mounts: DataMount[];
  watchdog: Watchdog;
}

/** With every writer paused, the files are what a power cut leaves, which databases recover from. */
export async function whileFrozen<T>(
  { server, project, mounts, watchdog }: Freeze,
  work: () => Promise<T>,
): Promise<T> {
  const running = async (): Promise<string[]> =>
    (await observeProject(server, project))
      .filter((container) => container.state === 'running' && writesTo(container, mounts))
      .map(({ id }) => id);
  const writers = await running();
  if (writers.length === 0) return work().finally(() => watchdog.check());
  watchdog.start();
  await watchdog.notePaused(writers);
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
    await allFinished(writers.map((id) => unless(server.docker.getContainer(id).unpause(), [...GONE, 500])));
    await watchdog.notePaused([]).catch(() => {});
  }
}

/** Unpauses what a copy that was cut off left frozen. `paused` are those that someone had paused before. */
export async function thaw(server: Server, project: string, paused: string[]): Promise<void> {
  for (const { id, state } of await observeProject(server, project))
    if (state === 'paused' && !paused.includes(id))
      await unless(server.docker.getContainer(id).unpause(), [...GONE, 500]);
}
