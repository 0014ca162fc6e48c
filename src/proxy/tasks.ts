import type Docker from 'dockerode';
import type { Server } from '../server/server.js';

/** Dead processes count too, for as long as nothing has waited for them. */
export interface Tasks {
  count: number;
  limit?: number;
}

/** The engine knows this also when the proxy has no room left for a shell. */
export async function tasksOf({ docker }: Server, container: string): Promise<Tasks | undefined> {
  const { current, limit } =
    (await docker.getContainer(container).stats({ stream: false, 'one-shot': true })).pids_stats ?? {};
  // cgroup v2 gives its "max" as the largest number.
  return current ? { count: current, limit: limit && Number.isSafeInteger(limit) ? limit : undefined } : undefined;
}

/**
 * A proxy from davit 0.1 has no init, and holds a zombie for each probe that it ever made. Only a restart ends those, and
 * that would cut requests. So its task limit is raised by their number.
 */
export async function makeRoomBesideZombies(
  server: Server,
  { Id, HostConfig }: Docker.ContainerInspectInfo,
): Promise<void> {
  const tasks = HostConfig.Init ? undefined : await tasksOf(server, Id);
  if (tasks?.limit && tasks.count > tasks.limit / 2)
    await server.docker.getContainer(Id).update({ PidsLimit: tasks.limit + tasks.count });
}
