import { type Duplex, Readable, Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import type Docker from 'dockerode';
import { Outage } from '../errors/failure.js';
import { unless } from './answers.js';
import { lineSplitter } from './run.js';
import type { Server } from './server.js';
import { pollUntil, withDeadline } from './waiting.js';

export const LABEL = {
  root: 'davit.root',
  app: 'davit.app',
  attempt: 'davit.attempt',
  commit: 'davit.commit',
  fingerprint: 'davit.fingerprint',
  restartedIn: 'davit.restarted-in',
  /** On a container that lives in another's namespaces: the names of those outside its app. */
  guest: 'davit.guest',
  /** On a container in which davit copies an app's data: that app. */
  helper: 'davit.helper',
  /** On a helper that takes locks in the backup repository. */
  locking: 'davit.locking',
  /** On the container that ends a pause or a hold if davit does not: that app. */
  watchdog: 'davit.watchdog',
  /** On all that a drill makes: its project. */
  drill: 'davit.drill',
  project: 'com.docker.compose.project',
  service: 'com.docker.compose.service',
  number: 'com.docker.compose.container-number',
  volume: 'com.docker.compose.volume',
  oneOff: 'com.docker.compose.oneoff',
  workingDir: 'com.docker.compose.project.working_dir',
};

export interface ExecOptions {
  timeoutMs?: number;
  input?: Readable;
  exec?: Docker.ExecCreateOptions;
}

/** A stream that hands each chunk to `take`. */
export function sink(take: (chunk: Buffer) => void): Writable {
  return new Writable({
    write(chunk: Buffer, _encoding: string, done: () => void): void {
      take(chunk);
      done();
    },
  });
}

export async function startExec(
  server: Server,
  id: string,
  options: Docker.ExecCreateOptions,
  take: (chunk: Buffer) => void,
): Promise<{ exec: Docker.Exec; stream: Duplex }> {
  const exec = await server.docker.getContainer(id).exec({ AttachStdout: true, AttachStderr: true, ...options });
  const stream = await exec.start({ hijack: true, stdin: true });
  server.docker.modem.demuxStream(stream, sink(take), sink(take));
  return { exec, stream };
}

export async function execIn(
  server: Server,
  id: string,
  argv: string[],
  options: ExecOptions = {},
): Promise<{ code: number; output: string }> {
  let output = '';
  const { exec, stream } = await startExec(
    server,
    id,
    { Cmd: argv, AttachStdin: !!options.input, ...options.exec },
    (chunk) => {
      output = `${output}${chunk}`.slice(-1_000_000);
    },
  );
  try {
    options.input?.on('error', (error) => stream.destroy(error)).pipe(stream);
    await withDeadline(finished(stream, { writable: false }), options.timeoutMs ?? 60_000, argv[0] ?? 'exec');
  } finally {
    stream.destroy();
  }
  let code: number | null = null;
  await pollUntil(async () => {
    code = (await exec.inspect()).ExitCode;
    return code !== null;
  }, 2000);
  return { code: code ?? 128, output: output.trim() };
}

export interface LogOptions {
  tail: number;
  follow?: boolean;
  signal?: AbortSignal;
}

/** Feeds the lines of a log that the engine sends, framed unless it came from a terminal, to `onLine`. */
export async function readLog(
  server: Server,
  log: Buffer | NodeJS.ReadableStream,
  tty: boolean,
  onLine: (line: string) => void,
): Promise<void> {
  const stream =
    Buffer.isBuffer(log) || !('pipe' in Object(log))
      ? Readable.from([Buffer.isBuffer(log) ? log : Buffer.from(JSON.stringify(log))])
      : log;
  const take = lineSplitter(onLine);
  if (tty) stream.on('data', take);
  else server.docker.modem.demuxStream(stream, sink(take), sink(take));
  await finished(stream);
}

export async function containerLog(
  server: Server,
  id: string,
  options: LogOptions,
  onLine: (line: string) => void,
): Promise<void> {
  const container = server.docker.getContainer(id);
  const { Config } = await container.inspect();
  const request = { stdout: true, stderr: true, tail: options.tail, abortSignal: options.signal };
  const log = options.follow ? await container.logs({ ...request, follow: true }) : await container.logs(request);
  await readLog(server, log, Config.Tty, onLine);
}

/** The end of a container's log, indented to follow an error message. */
export async function lastLines(server: Server, id: string): Promise<string> {
  const lines: string[] = [];
  // Some logging drivers cannot be read back, and that must not hide the error being reported.
  await containerLog(server, id, { tail: 20 }, (line) => lines.push(`  ${line.slice(0, 500)}`)).catch(() => {});
  return lines.length > 0 ? `\nIts last lines:\n${lines.join('\n')}` : '\nIt logged nothing.';
}

export function inspect(server: Server, id: string): Promise<Docker.ContainerInspectInfo | undefined> {
  return unless(server.docker.getContainer(id).inspect());
}

export async function startContainer(server: Server, id: string): Promise<void> {
  await unless(server.docker.getContainer(id).start(), [304]);
}

/** Stops with the container's own signal and grace period. */
export async function stopContainer(server: Server, id: string): Promise<void> {
  await unless(server.docker.getContainer(id).stop(), [304, 404]);
}

/** Never removes a volume, not even an anonymous one. */
export async function removeContainer(server: Server, id: string): Promise<void> {
  await unless(server.docker.getContainer(id).remove({ force: true, v: false }), [404, 409]);
}

/** Removes a container, and waits until its name is free. */
export async function endContainer(server: Server, name: string): Promise<void> {
  const isGone = async (): Promise<boolean> => {
    if (!(await inspect(server, name))) return true;
    await removeContainer(server, name);
    return !(await inspect(server, name));
  };
  if (!(await pollUntil(isGone, 60_000)))
    throw new Outage(`The container ${name} does not end. Check the server's disks.`);
}
