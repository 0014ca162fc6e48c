import type { Socket } from 'node:net';
import { finished } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import type Docker from 'dockerode';
import type { Chore } from '../config/schema/chores.js';
import { DavitError } from '../errors/failure.js';
import { shellProgram } from '../package/files.js';
import { proxyImage } from '../proxy/image.js';
import { engineMessageOf, statusOf, unless } from '../server/answers.js';
import { inspect, sink, stopContainer } from '../server/containers.js';
import { ON_FILES, runHelper } from '../server/helper.js';
import { lineSplitter } from '../server/run.js';
import type { Server } from '../server/server.js';
import { pollUntil } from '../server/waiting.js';

/** A command in a service's container, or with no `exec` a one-off container. */
export interface ChoreProcess {
  container: string;
  exec?: string;
}

const GRACE_SECONDS = 10;
const LAST_OUTPUT_MS = 2000;

/** Gets a command ready to run in a container, with no more rights than that has. */
export async function createExec(server: Server, container: string, { command, user }: Chore): Promise<ChoreProcess> {
  const options = { Cmd: command, User: user, AttachStdout: true, AttachStderr: true };
  return { container, exec: (await server.docker.getContainer(container).exec(options)).id };
}

async function start({ docker }: Server, { container, exec }: ChoreProcess): Promise<Socket> {
  if (exec) return (await docker.getExec(exec).start({ hijack: true, stdin: true })) as Socket;
  const oneOff = docker.getContainer(container);
  const stream = (await oneOff.attach({ hijack: true, stream: true, stdout: true, stderr: true })) as Socket;
  await oneOff.start().catch((error) => {
    stream.destroy();
    throw statusOf(error) ? new DavitError(`Its container cannot start: ${engineMessageOf(error)}`) : error;
  });
  return stream;
}

/** None while it runs. */
async function exitCodeOf(server: Server, { container, exec }: ChoreProcess): Promise<number | undefined> {
  const state = exec ? await unless(server.docker.getExec(exec).inspect()) : (await inspect(server, container))?.State;
  if (!state) throw new DavitError('Its container was removed while it ran.');
  return state.Running ? undefined : (state.ExitCode ?? undefined);
}

/** Starts it, and gives its exit code, or none once the time is up. `end` must follow in any case. */
export async function runProcess(
  server: Server,
  process: ChoreProcess,
  { timeoutMs, signal, onLine }: { timeoutMs: number; signal: AbortSignal; onLine(line: string): void },
): Promise<number | undefined> {
  const stream = await start(server, process);
  const [stdout, stderr] = [lineSplitter(onLine), lineSplitter(onLine)];
  // A job may be silent for longer than the engine's other calls may.
  stream.setTimeout(0);
  server.docker.modem.demuxStream(stream, sink(stdout), sink(stderr));
  const drained = finished(stream, { writable: false }).catch(() => {});
  let code: number | undefined;
  const hasEnded = async (): Promise<boolean> => {
    code = await exitCodeOf(server, process);
    return code !== undefined;
  };
  try {
    if (await pollUntil(hasEnded, timeoutMs, signal))
      await Promise.race([drained, sleep(LAST_OUTPUT_MS, undefined, { ref: false })]);
    return code;
  } finally {
    stream.destroy();
    // The last line may have no end.
    for (const take of [stdout, stderr]) take('\n');
  }
}

async function endExec(server: Server, id: string): Promise<void> {
  const look = (): Promise<Docker.ExecInspectInfo | undefined> => unless(server.docker.getExec(id).inspect());
  // One that has only just been started has no process yet.
  await pollUntil(() => look().then((state) => !state?.Running || state.Pid > 0), 5000);
  const state = await look();
  if (!state?.Running || !(state.Pid > 1)) return;
  const { code, stderr } = await runHelper(server, {
    image: proxyImage(server.profile),
    options: [...ON_FILES, '--pid=host', '--network=none', '--read-only', '--cap-drop=ALL', '--cap-add=KILL'],
    script: `${shellProgram('end-session')}\nend_session ${Number(state.Pid)} ${GRACE_SECONDS}`,
    timeoutMs: 60_000,
  });
  const hasEnded = async (): Promise<boolean> => !(await look())?.Running;
  if (code !== 0 || !(await pollUntil(hasEnded, 5000)))
    throw new DavitError(`Its process, ${state.Pid} on the server, could not be ended. ${stderr}`);
}

/** Leaves nothing of it running. It is safe to repeat. */
export async function endProcess(server: Server, { container, exec }: ChoreProcess): Promise<void> {
  if (exec) return endExec(server, exec);
  await stopContainer(server, container);
  // Its volumes with no name were made for this run alone.
  await unless(server.docker.getContainer(container).remove({ force: true, v: true }), [404, 409]);
}
