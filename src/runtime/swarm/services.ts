import type Docker from 'dockerode';
import { digest } from '../../names/digest.js';
import { LABEL } from '../../server/containers.js';
import type { Server } from '../../server/server.js';
import { pollUntil } from '../../server/waiting.js';

export const STACK_LABEL = 'com.docker.stack.namespace';
/** The service's name in the Compose file. */
export const SERVICE_LABEL = 'davit.service';

export const SETTLE_MS = 120_000;

interface TaskTemplate {
  Placement?: { Constraints?: string[] };
  ContainerSpec?: { Env?: string[]; TTY?: boolean; Healthcheck?: object };
}

export interface SwarmTask {
  ID: string;
  ServiceID: string;
  NodeID?: string;
  CreatedAt: string;
  DesiredState: string;
  Spec: TaskTemplate;
  Status: { State: string; Err?: string; ContainerStatus?: { ContainerID?: string } };
}

interface ServiceSpec {
  Name: string;
  Labels: Record<string, string>;
  Mode: { Replicated?: { Replicas: number } };
  TaskTemplate: TaskTemplate;
}

/** A Swarm service with its tasks, newest first. */
export interface SwarmService {
  ID: string;
  Version: { Index: number };
  Spec: ServiceSpec;
  PreviousSpec?: ServiceSpec;
  UpdateStatus?: { State?: string; Message?: string };
  tasks: SwarmTask[];
}

/** A stack gives each service its bare name on every network, the proxy's too, where two apps' `web` would collide. */
export function stackKey(app: string, service: string): string {
  return `${service.replace(/[^a-zA-Z0-9]+/g, '-')}-${digest([app, service], 4)}`;
}

export function ownLabels({ profile }: Server, app?: string): string[] {
  return [`${LABEL.root}=${profile.root}`, ...(app ? [`${LABEL.app}=${app}`] : [])];
}

export function nameOf({ Spec }: SwarmService): string {
  return Spec.Labels[SERVICE_LABEL] ?? Spec.Name;
}

/** The services that davit made on this swarm: all of them, or one app's. */
export async function observeServices(server: Server, app?: string): Promise<SwarmService[]> {
  const filters: Docker.ServiceListOptions['filters'] = { label: ownLabels(server, app) };
  const services = (await server.docker.listServices({ filters })) as unknown as SwarmService[];
  // Asked for by label, since Docker refuses the ID of a service that has just been removed.
  const tasks: SwarmTask[] = services.length > 0 ? await server.docker.listTasks({ filters }) : [];
  tasks.sort((a, b) => Date.parse(b.CreatedAt) - Date.parse(a.CreatedAt));
  return services.map((service) => ({ ...service, tasks: tasks.filter((task) => task.ServiceID === service.ID) }));
}

export function runningTasks({ tasks }: SwarmService): SwarmTask[] {
  return tasks.filter(({ DesiredState, Status }) => DesiredState === 'running' && Status.State === 'running');
}

/** Why a service does not have the tasks that it should, if it does not. */
export function shortfallOf(service: SwarmService): string | undefined {
  const { Spec, tasks } = service;
  const assigned = tasks.filter(({ DesiredState }) => /^(ready|running)$/.test(DesiredState)).length;
  const [wanted, running] = [Spec.Mode.Replicated?.Replicas ?? Math.max(1, assigned), runningTasks(service).length];
  if (running >= wanted) return undefined;
  const cause = tasks.find(({ Status }) => Status.Err)?.Status.Err;
  return `${nameOf(service)} runs ${running} of ${wanted} tasks${cause ? `: ${cause}` : ''}`;
}

/** Waits until no task of these services runs, on any node, and says whether that happened in time. */
export function tasksEnd(server: Server, app: string, services: SwarmService[]): Promise<boolean> {
  const isLive = ({ ServiceID, Status }: SwarmTask): boolean =>
    services.some(({ ID }) => ID === ServiceID) && /^(starting|running)$/.test(Status.State);
  const filters = { label: ownLabels(server, app) };
  return pollUntil(
    async () => services.length === 0 || !(await server.docker.listTasks({ filters })).some(isLive),
    SETTLE_MS,
  );
}

export async function updateService(
  server: Server,
  { ID, Version, Spec }: SwarmService,
  rollback?: 'previous',
): Promise<void> {
  // dockerode's own update cannot pass `rollback` beside a spec.
  const request = {
    path: `/services/${ID}/update?`,
    method: 'POST',
    statusCodes: { 200: true },
    options: { _query: { version: Version.Index, ...(rollback && { rollback }) }, _body: Spec },
  };
  await new Promise((resolve, reject) =>
    server.docker.modem.dial(request, (error, answer) => (error ? reject(error) : resolve(answer))),
  );
}

const NOWHERE = 'node.id==none';

/** A global service has no count, so to stop it, it is sent to a node that does not exist. */
export function scaled(service: SwarmService, replicas: number): SwarmService {
  const { Mode, TaskTemplate } = service.Spec;
  const constraints = (TaskTemplate.Placement?.Constraints ?? []).filter((each) => each !== NOWHERE);
  if (Mode.Replicated) Mode.Replicated.Replicas = replicas;
  else
    TaskTemplate.Placement = {
      ...TaskTemplate.Placement,
      Constraints: replicas > 0 ? constraints : [...constraints, NOWHERE],
    };
  return service;
}
