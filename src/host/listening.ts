import type Docker from 'dockerode';
import { proxyImage } from '../proxy/image.js';
import { runHelper } from '../server/helper.js';
import type { Server } from '../server/server.js';

const FROM_SERVER = '! grep -qs "$2" "/proc/$1/cgroup" || cat "/proc/$1/net/tcp" "/proc/$1/net/tcp6" 2>/dev/null || :';

/** The kernel's table of the container's sockets. Even one with no socket has a heading, so empty means not seen. */
async function socketTable(server: Server, { Id, State }: Docker.ContainerInspectInfo): Promise<string> {
  const table = (await server.sh(FROM_SERVER, [String(State.Pid), Id])).toString();
  if (table) return table;
  // The server's processes are hidden from an agent that runs in a container itself.
  const { stdout } = await runHelper(server, {
    image: proxyImage(server.profile),
    options: [`--network=container:${Id}`, '--read-only', '--cap-drop=ALL'],
    script: 'cat /proc/net/tcp*',
    timeoutMs: 60_000,
  });
  return stdout.toString();
}

/** Needs no tools in the container's image. Of one that has just exited, it is not known. */
export async function isListening(
  server: Server,
  container: Docker.ContainerInspectInfo,
  ports: number[],
): Promise<'yes' | 'no' | 'unknown'> {
  const table = await socketTable(server, container);
  if (!table) return 'unknown';
  const open = [...table.matchAll(/:(\w{4}) \w+:0000 0A /g)].map(([, port = '']) => Number.parseInt(port, 16));
  return open.some((port) => ports.includes(port)) ? 'yes' : 'no';
}
