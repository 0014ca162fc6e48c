import { concealNamed } from '../../errors/mask.js';
import type { AppRecord } from '../../host/record.js';
import { unless } from '../../server/answers.js';
import { type LogOptions, readLog } from '../../server/containers.js';
import type { Server } from '../../server/server.js';
import type { LogRequest } from '../runtime.js';
import type { SwarmService, SwarmTask } from './services.js';
import { nameOf, observeServices } from './services.js';

const NODE_MS = 10_000;

/** dockerode has this call, and its types do not. */
interface TaskLogs {
  logs(request: object): Promise<Buffer>;
}

/** Asked for a whole service, Swarm would wait for a node that has gone. */
async function taskLog({ docker }: Server, { ID }: SwarmTask, tail: number): Promise<Buffer | string | undefined> {
  const abortSignal = AbortSignal.timeout(NODE_MS);
  const task = docker.getTask(ID) as unknown as TaskLogs;
  return unless(task.logs({ stdout: true, stderr: true, tail, abortSignal })).catch((error) =>
    abortSignal.aborted
      ? `(The node of the task ${ID} does not answer. See \`docker node ls\`.)`
      : Promise.reject(error),
  );
}

/** Passes on what a service's tasks log, on whichever node, oldest task first. `secrets` names the variables to mask. */
export async function serviceLog(
  server: Server,
  { ID, Spec, tasks }: SwarmService,
  secrets: string[],
  { tail, follow, signal }: LogOptions,
  onLine: (line: string) => void,
): Promise<void> {
  const { Env = [], TTY = false } = Spec.TaskTemplate.ContainerSpec ?? {};
  // An earlier task may have logged an earlier secret.
  const variables = [...Env, ...tasks.flatMap((task) => task.Spec.ContainerSpec?.Env ?? [])];
  concealNamed(variables, secrets);
  if (follow) {
    const request = { stdout: true, stderr: true, tail, follow, abortSignal: signal };
    return readLog(server, await server.docker.getService(ID).logs(request), TTY, onLine);
  }
  const nodes = (await server.docker.listNodes()).filter(({ Status }) => Status.State === 'ready');
  const readable = tasks.filter(
    ({ NodeID, Status }) => Status.ContainerStatus?.ContainerID && nodes.some((node) => node.ID === NodeID),
  );
  for (const log of await Promise.all(readable.reverse().map((task) => taskLog(server, task, tail)))) {
    if (typeof log === 'string') onLine(log);
    else if (log) await readLog(server, log, TTY, onLine);
  }
}

export async function stackLogs(server: Server, { app, secrets }: AppRecord, request: LogRequest): Promise<void> {
  const services = (await observeServices(server, app)).filter((each) => request.services.includes(nameOf(each)));
  await Promise.all(
    services.map((each) => serviceLog(server, each, secrets, request, (line) => request.onLine(nameOf(each), line))),
  );
}
