import { posix } from 'node:path';
import { DavitError } from '../errors/failure.js';
import { unique } from '../lists.js';
import { isWithin } from '../names/path.js';
import { inspect, LABEL } from './containers.js';
import { pathsLeaving } from './files.js';
import type { Server } from './server.js';

// The containers of a restricted app can put a symlink where a mount of another release is, and Docker follows it.
// So such a path is checked each time that it is used.

/** A path of a restricted app, and the folder that it must not lead out of. */
export interface FencedPath {
  fence: string;
  path: string;
}

export function escapeError({ fence, path }: FencedPath): DavitError {
  return new DavitError(
    `A symlink leads ${path} out of ${fence}, which a restricted repo may not reach. davit leaves it alone. Remove the link on the server, and look at what the app's code does.`,
  );
}

/** None for a trusted app. A path outside the app's folders is one that its profile gave it. */
export async function fencedPaths(server: Server, app: string, paths: string[]): Promise<FencedPath[]> {
  const own = paths.length > 0 ? await server.restrictedFolder(app) : undefined;
  if (!own) return [];
  return paths.flatMap((path) => {
    const [part = '', name = ''] = posix.relative(server.path(), path).split('/');
    const fence = /^(apps|copies|shared)$/.test(part) && name ? server.path(part, name) : own;
    return path !== fence && isWithin(path, fence) ? { fence, path } : [];
  });
}

export async function requireInsideFences(server: Server, app: string, paths: string[]): Promise<void> {
  const fenced = await fencedPaths(server, app, paths);
  for (const fence of unique(fenced.map((each) => each.fence))) {
    const inside = fenced.filter((each) => each.fence === fence).map(({ path }) => path);
    const [path] = await pathsLeaving(server, fence, inside);
    if (path) throw escapeError({ fence, path });
  }
}

/** Docker looks a container's mounts up anew at each start, and to copy a file into it. */
export async function requireMountsInsideFences(server: Server, container: string): Promise<void> {
  const info = await inspect(server, container);
  const app = info?.Config.Labels[LABEL.app];
  if (app) await requireInsideFences(server, app, boundPaths(info.Mounts));
}

export function boundPaths(mounts: { Type?: string; Source: string }[]): string[] {
  return mounts.filter(({ Type }) => Type === 'bind').map(({ Source }) => posix.resolve(Source));
}
