import { posix } from 'node:path';
import type { Server } from './server.js';

/** The part of `docker info` that tells where images are. */
export interface EngineInfo {
  DockerRootDir: string;
  DriverStatus?: string[][] | null;
  Containerd?: { Address?: string };
}

const CLUES = 'grep -m1 -F " $1/rootfs/" /proc/mounts 2>/dev/null || cat /etc/containerd/config.toml 2>/dev/null || :';

export function usesContainerdStore({ DriverStatus }: EngineInfo): boolean {
  return !!DriverStatus?.some(([key, value]) => key === 'driver-type' && value === 'io.containerd.snapshotter.v1');
}

/** `clues` is the mount of a running container, which shows the folder however it was set, or else containerd's config. */
export function containerdRoot({ DockerRootDir, Containerd }: EngineInfo, clues: string): string {
  const mounted = /upperdir=(\/[^,]*?)\/io\.containerd\.snapshotter\./.exec(clues)?.[1];
  if (mounted) return mounted.replaceAll('\\040', ' ');
  // The engine started a containerd of its own.
  if (Containerd?.Address?.includes('/docker/containerd/')) return posix.join(DockerRootDir, 'containerd');
  const [topLevel = ''] = clues.split(/^\s*\[/m);
  return /^\s*root\s*=\s*["'](\/.*?)["']/m.exec(topLevel)?.[1] ?? '/var/lib/containerd';
}

/** The folders that the engine fills. No API names containerd's, which holds the images and ignores `data-root`. */
export async function engineFolders(server: Server, info: EngineInfo, timeoutMs: number): Promise<string[]> {
  if (!usesContainerdStore(info)) return [info.DockerRootDir];
  const clues = await server.sh(CLUES, [info.DockerRootDir], '', { timeoutMs });
  return [info.DockerRootDir, containerdRoot(info, clues.toString())];
}
