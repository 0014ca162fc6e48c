import pLimit from 'p-limit';
import { messageOf } from '../../errors/failure.js';
import { toBytes } from '../../formats/size.js';
import { type CacheRecord, listCacheRecords, pruneCacheRecords } from '../../server/cache-records.js';
import type { Server } from '../../server/server.js';
import type { Progress } from '../../store/progress.js';

/** Which of davit's records must go for the rest to fit: the least recently used first, and each before its parents. */
export function recordsToPrune(records: CacheRecord[], own: Set<string>, limit: number): string[] {
  const byId = new Map(records.map((record) => [record.id, record]));
  const lineages = new Map(records.map((record) => [record, new Set([record])]));
  for (const lineage of lineages.values())
    for (const { parents } of lineage)
      for (const parent of parents.flatMap((id) => byId.get(id) ?? [])) lineage.add(parent);
  // A cache hit touches only the last step, though it needs all those before it.
  const neededAt = new Map<CacheRecord, number>();
  // What the user's builds or a running one rest on cannot go, so it must not push out the rest either.
  const pinned = new Set<CacheRecord>();
  for (const [{ id, inUse, usedAt }, lineage] of lineages) {
    for (const record of lineage) {
      neededAt.set(record, Math.max(neededAt.get(record) ?? 0, usedAt));
      if (inUse || !own.has(id)) pinned.add(record);
    }
  }
  const age = (record: CacheRecord): number => neededAt.get(record) ?? 0;
  const depth = (record: CacheRecord): number => lineages.get(record)?.size ?? 0;
  const candidates = records.filter((record) => !pinned.has(record));
  let total = candidates.reduce((sum, { bytes }) => sum + bytes, 0);
  const going: string[] = [];
  for (const { id, bytes } of candidates.sort((a, b) => age(a) - age(b) || depth(b) - depth(a))) {
    if (total <= limit) break;
    going.push(id);
    total -= bytes;
  }
  return going;
}

/** Bounds the cache of davit's builds. A record does not say whose it is, so davit's are those made while it built. */
export class BuildCache {
  private readonly server: Server;
  /** When the builds ran whose records are not yet written down. */
  private readonly spans = new Set<{ from: number; to: number }>();
  private readonly inTurn = pLimit(1);

  constructor(server: Server) {
    this.server = server;
  }

  /** Runs a build. Only its times are noted, since listing the cache is too slow for the way to live. */
  async noting(progress: Progress, build: () => Promise<void>): Promise<void> {
    const began = performance.now();
    // The engine reads its clock at some moment of the call, so the span is that much wider at each end.
    const clock = this.server.docker.info().then(
      ({ SystemTime }) => ({ time: Date.parse(SystemTime), callMs: performance.now() - began }),
      (error) => void progress.warn(`This build's cache will not count toward build_cache: ${messageOf(error)}`),
    );
    try {
      await build();
    } finally {
      const read = await clock;
      if (read) this.spans.add({ from: read.time - read.callMs, to: read.time + performance.now() - began });
    }
  }

  /** If anything was built, writes down its records, and prunes davit's down to `build_cache`. */
  trim(): Promise<void> {
    return this.inTurn(async () => {
      const { server } = this;
      const spans = [...this.spans];
      if (spans.length === 0) return;
      const file = server.path('state', 'build-cache.txt');
      const [records, text] = await Promise.all([
        listCacheRecords(server),
        server.sh('[ ! -e "$1" ] || cat "$1"', [file]),
      ]);
      const known = new Set(text.toString().split('\n'));
      const own = records
        .filter(
          ({ id, createdAt }) => known.has(id) || spans.some(({ from, to }) => from < createdAt && createdAt <= to),
        )
        .map(({ id }) => id);
      // Pruning comes first, as a full disk may have no room for the file.
      try {
        await pruneCacheRecords(server, recordsToPrune(records, new Set(own), toBytes(server.profile.build_cache)));
      } finally {
        await server.writeFile(file, own.map((id) => `${id}\n`).join(''));
        for (const span of spans) this.spans.delete(span);
      }
    });
  }
}
