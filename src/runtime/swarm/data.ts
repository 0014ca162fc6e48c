import { writesTo } from '../../data/mounts.js';
import type { ContainersOf } from '../../data/scope.js';
import { DavitError } from '../../errors/failure.js';
import type { DataMount } from '../../host/checkpoints.js';
import type { Host } from '../../host/host.js';
import type { Journal } from '../../host/journal.js';
import { observeProject } from '../../host/observe.js';
import type { AppRecord } from '../../host/record.js';
import type { Server } from '../../server/server.js';
import { observeServices, scaled, stackKey, tasksEnd, updateService } from './services.js';

const SERVICE_ID = 'com.docker.swarm.service.id';
const SERVICE_NAME = 'com.docker.swarm.service.name';

/** A service whose tasks do not all run on the profile's node has data that no helper here can reach. */
export const localTasksOf: ContainersOf = (name, { seen, before, next }) => {
  const own = seen.filter(({ labels }) => labels[SERVICE_NAME] === `${next.project}_${stackKey(next.app, name)}`);
  const running = own.filter((task) => task.running);
  const wanted = before?.stopped ? 0 : (before?.services[name]?.names.length ?? 0);
  // Swarm keeps the containers of tasks that have ended, so one that crashes is still known to be here.
  if (running.length === 0 && wanted === 1 && own.length > 0) return own;
  return running.length >= wanted ? running : undefined;
};

/** An engine runs commands only in its own containers. */
export async function runningLocalTask(server: Server, { app, project }: AppRecord, service: string): Promise<string> {
  const task = (await observeProject(server, project)).find(
    ({ labels, state }) => state === 'running' && labels[SERVICE_NAME] === `${project}_${stackKey(app, service)}`,
  );
  if (task) return task.id;
  throw new DavitError(
    `No task of ${service} runs on the node of ${server.profile.name}. See \`davit status ${app}\`, or keep it there with deploy.placement.constraints.`,
  );
}

/** Scales the services that write to these mounts to zero, in a way that `resumeWriters` takes back. */
export async function stopWriters({ server, records }: Host, journal: Journal, mounts: DataMount[]): Promise<void> {
  const { app, data } = journal;
  if (!data) return;
  const tasks = (await observeProject(server, data.project)).filter((task) => writesTo(task, mounts));
  const writers = (await observeServices(server, app)).filter(({ ID }) =>
    tasks.some(({ labels }) => labels[SERVICE_ID] === ID),
  );
  const counts = writers.map(({ ID, Spec }) => [ID, Spec.Mode.Replicated?.Replicas ?? 1]);
  data.replicas = { ...Object.fromEntries(counts), ...data.replicas };
  await records.amend(journal);
  for (const service of writers) await updateService(server, scaled(service, 0));
  if (!(await tasksEnd(server, app, writers)))
    throw new DavitError("Its services did not stop. Check the swarm's nodes with `docker node ls`.");
}

export async function resumeWriters({ server }: Host, { app, data }: Journal): Promise<void> {
  for (const service of data?.replicas ? await observeServices(server, app) : []) {
    const replicas = data?.replicas?.[service.ID];
    if (replicas) await updateService(server, scaled(service, replicas));
  }
}
