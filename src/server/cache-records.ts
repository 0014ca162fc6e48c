import type { Server } from './server.js';

// dockerode's own calls drop their options: `df` would measure every volume, and `pruneBuilder` would prune everything.

/** One entry of the engine's build cache. Times are in milliseconds, by the engine's clock. */
export interface CacheRecord {
  id: string;
  parents: string[];
  bytes: number;
  inUse: boolean;
  createdAt: number;
  usedAt: number;
}

interface Listed {
  ID: string;
  /** The engine really sends this key with a space. */
  ' Parents'?: string[];
  Parents?: string[];
  Parent?: string;
  Size: number;
  InUse: boolean;
  CreatedAt: string;
  LastUsedAt?: string | null;
}

/** The first is that of Docker 29, which it fills only with `verbose`. */
interface Usage {
  BuildCacheUsage?: { Items?: Listed[] };
  BuildCache?: Listed[] | null;
}

const IDS_A_CALL = 100;

function call<T>({ docker }: Server, method: string, path: string, options: object): Promise<T> {
  return new Promise((resolve, reject) =>
    docker.modem.dial({ method, path: `${path}?`, options, statusCodes: { 200: true } }, (error, answer) =>
      error ? reject(error) : resolve(answer as T),
    ),
  );
}

export async function listCacheRecords(server: Server): Promise<CacheRecord[]> {
  const usage = await call<Usage>(server, 'GET', '/system/df', { type: 'build-cache', verbose: true });
  return (usage.BuildCacheUsage?.Items ?? usage.BuildCache ?? []).map((each) => ({
    id: each.ID,
    parents: each[' Parents'] ?? each.Parents ?? (each.Parent ? [each.Parent] : []),
    bytes: each.Size,
    inUse: each.InUse,
    createdAt: Date.parse(each.CreatedAt),
    usedAt: Date.parse(each.LastUsedAt ?? each.CreatedAt),
  }));
}

/** A record stays while another rests on it, so list children first. */
export async function pruneCacheRecords(server: Server, ids: string[]): Promise<void> {
  for (let start = 0; start < ids.length; start += IDS_A_CALL) {
    // The filter takes one value, which is a regular expression.
    const filters = { id: [`^(${ids.slice(start, start + IDS_A_CALL).join('|')})$`] };
    await call(server, 'POST', '/build/prune', { all: true, filters });
  }
}
