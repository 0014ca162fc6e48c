import { causeOf } from '../../errors/cause.js';
import { engineFolders } from '../../server/image-store.js';
import type { Server } from '../../server/server.js';
import { withDeadline } from '../../server/waiting.js';
import type { Disk, ServerHealth } from '../model.js';

// An engine in a virtual machine has a data folder that df cannot see, and not every system has /proc.
const MEASURE = 'for path; do LC_ALL=C df -Pk "$path" 2>/dev/null || :; done; cat /proc/meminfo 2>/dev/null || :';

export function parseUsage(output: string): Pick<ServerHealth, 'disks' | 'memory'> {
  const disks = new Map<string, Disk>();
  for (const [, device, total, used, free, mount = ''] of output.matchAll(
    /^(.+?) +(\d+) +(\d+) +(\d+) +\d+% +(\/.*)$/gm,
  )) {
    const key = `${device} ${total}`;
    if (disks.has(key) || Number(total) === 0) continue;
    disks.set(key, {
      mount,
      total_bytes: Number(total) * 1024,
      free_bytes: Number(free) * 1024,
      // Blocks reserved for root count as neither used nor free, as in df.
      used_percent: Math.floor((100 * Number(used)) / (Number(used) + Number(free))),
    });
  }
  const bytes = (field: string): number => Number(new RegExp(`^${field}: +(\\d+) kB`, 'm').exec(output)?.[1]) * 1024;
  const memory = { total_bytes: bytes('MemTotal'), available_bytes: bytes('MemAvailable') };
  return {
    disks: [...disks.values()],
    memory: Number.isNaN(memory.total_bytes + memory.available_bytes) ? null : memory,
  };
}

/** Whether a server answers, and how full its memory and the disks of its apps and its engine are. */
export async function probeServer(server: Server, timeoutMs: number): Promise<ServerHealth> {
  const { name, root } = server.profile;
  const health: ServerHealth = { name, reachable: false, docker: null, disks: [], memory: null };
  try {
    await server.connect();
    health.reachable = true;
    const info = await withDeadline(server.docker.info(), timeoutMs, 'The engine');
    health.docker = info.ServerVersion;
    const output = await server.sh(MEASURE, [root, ...(await engineFolders(server, info, timeoutMs))], '', {
      timeoutMs,
    });
    return { ...health, ...parseUsage(output.toString()) };
  } catch (error) {
    return { ...health, error: causeOf(error) };
  }
}
