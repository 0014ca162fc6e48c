import type { DataMount } from '../host/checkpoints.js';
import { observeProject } from '../host/observe.js';
import { unless } from '../server/answers.js';
import type { Server } from '../server/server.js';
import { allFinished } from '../server/waiting.js';
import { writesTo } from './mounts.js';

/** The engine's answers for a container that has gone or stopped meanwhile. */
const GONE = [404, 409];

/** With every writer paused, the files are what a power cut leaves, which databases recover from. */
export async function whileFrozen<T>(
  server: Server,
  project: string,
  mounts: DataMount[],
  work: () => Promise<T>,
): Promise<T> {
  const writers = (await observeProject(server, project))
    .filter((container) => container.state === 'running' && writesTo(container, mounts))
    .map(({ id }) => server.docker.getContainer(id));
  try {
    await allFinished(writers.map((container) => unless(container.pause(), GONE)));
    return await work();
  } finally {
    // The engine answers 500 for one that is not paused.
    await allFinished(writers.map((container) => unless(container.unpause(), [...GONE, 500])));
  }
}

/** Unpauses what a copy that was cut off left frozen. `paused` are those that someone had paused before. */
export async function thaw(server: Server, project: string, paused: string[]): Promise<void> {
  for (const { id, state } of await observeProject(server, project))
    if (state === 'paused' && !paused.includes(id)) await unless(server.docker.getContainer(id).unpause(), GONE);
}
