import type Docker from 'dockerode';
import type { Hook } from '../../compose/model.js';
import { DavitError } from '../../errors/failure.js';
import type { Journal } from '../../host/journal.js';
import type { ServiceRecord } from '../../host/record.js';
import { engineMessageOf, statusOf, unless } from '../../server/answers.js';
import { execIn, inspect, startContainer, stopContainer } from '../../server/containers.js';
import { requireMountsInsideFences } from '../../server/fences.js';
import type { Server } from '../../server/server.js';

export function execOfHook({
  command,
  user,
  privileged,
  working_dir,
  environment = {},
}: Hook): Docker.ExecCreateOptions & { Cmd: string[] } {
  const Env = Object.entries(environment).map((pair) => pair.join('='));
  return { Cmd: command, User: user, Privileged: privileged, WorkingDir: working_dir, Env };
}

async function runHooks(server: Server, id: string, hooks: Hook[] = []): Promise<void> {
  for (const hook of hooks) {
    const { code, output } = await execIn(server, id, hook.command, { exec: execOfHook(hook), timeoutMs: 600_000 });
    if (code !== 0) throw new DavitError(`its hook ${hook.command[0]} failed with code ${code}: ${output.slice(-500)}`);
  }
}

export function restartPolicyOf(policy: string): Docker.HostRestartPolicy {
  const [Name = 'no', tries] = policy.split(':');
  return { Name, MaximumRetryCount: Number(tries ?? 0) };
}

export async function setRestartPolicy(server: Server, id: string, policy: string): Promise<void> {
  await unless(server.docker.getContainer(id).update({ RestartPolicy: restartPolicyOf(policy) }));
}

export async function startWithHooks(server: Server, id: string, name: string, service?: ServiceRecord): Promise<void> {
  try {
    await requireMountsInsideFences(server, id);
    await startContainer(server, id);
    await runHooks(server, id, service?.hooks?.post_start);
  } catch (error) {
    if (!statusOf(error) && !(error instanceof DavitError)) throw error;
    throw new DavitError(`${name} cannot start: ${engineMessageOf(error)}`);
  }
}

/** Stops a container so that it stays stopped: `restart: always` would bring it back at a reboot, beside its successor. */
export async function stopWithHooks(
  server: Server,
  id: string,
  service: ServiceRecord | undefined,
  restart = service?.restart,
): Promise<void> {
  if (restart === 'always') await setRestartPolicy(server, id, 'unless-stopped');
  // It has to stop whether or not its hook works.
  await runHooks(server, id, service?.hooks?.pre_stop).catch(() => {});
  await stopContainer(server, id);
}

/** Undoes `stopWithHooks`. */
export async function resume(
  server: Server,
  id: string,
  name: string,
  service: ServiceRecord | undefined,
  restart = service?.restart,
): Promise<void> {
  if ((await inspect(server, id))?.State.Paused) return server.docker.getContainer(id).unpause();
  if (restart === 'always') await setRestartPolicy(server, id, restart);
  await startWithHooks(server, id, name, service);
}

/** Gives a container its `container_name` before it starts, unless its predecessor still runs under it. Some apps check their own name. */
export async function claimName(server: Server, id: string, name: string, { attempt, before }: Journal): Promise<void> {
  const holder = before.find((old) => old.name === name);
  const info = holder && (await inspect(server, holder.id));
  if (info?.State.Running) return;
  if (info) await server.docker.getContainer(info.Id).rename({ name: `${name}-before-${attempt}` });
  await server.docker.getContainer(id).rename({ name });
}
