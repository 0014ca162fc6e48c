import type { Readable } from 'node:stream';
import { conceal } from '../../config/secrets.js';
import { type LogOptions, readLog } from '../../server/containers.js';
import type { Server } from '../../server/server.js';
import { withDeadline } from '../../server/waiting.js';
import type { SwarmService } from './services.js';

/** Swarm waits for every node that ran a task, even one that has gone. */
const GATHER_MS = 10_000;

/** Passes on what a service's tasks log, on whichever node. `secrets` names the variables to mask. */
export async function serviceLog(
  server: Server,
  { ID, Spec }: SwarmService,
  secrets: string[],
  { tail, follow = false, signal }: LogOptions,
  onLine: (line: string) => void,
): Promise<void> {
  const { Env = [], TTY = false } = Spec.TaskTemplate.ContainerSpec ?? {};
  for (const [name = '', ...value] of Env.map((variable) => variable.split('=')))
    if (secrets.includes(name)) conceal(value.join('='));
  const request = { stdout: true, stderr: true, tail, follow, abortSignal: signal };
  const log: Promise<Buffer | Readable | NodeJS.ReadableStream> = server.docker.getService(ID).logs(request);
  await readLog(server, await withDeadline(log, GATHER_MS, 'A node of the swarm'), TTY, onLine);
}
