import { Connection } from '../registry/connection.js';
import type { Reference } from '../registry/reference.js';
import { type ImageFacts, Repository } from '../registry/repository.js';
import { RateLimited } from '../server/json-api.js';
import type { Store } from '../store/store.js';

const KNOWN = 'known-images';
const MOST_KNOWN = 500;
/** A reproducible build says that it was made in 1970 or 1980. */
const EARLIEST_BUILD = Date.UTC(2000, 0);

interface Known extends ImageFacts {
  /** When davit first saw it. */
  seen: number;
  /** Whether its time was asked for. */
  timed: boolean;
}

export interface Offer {
  digest: string;
  platforms: string[];
  /** Since when it is known to exist. */
  since: number;
}

/** What registries offer, for one check. Each question is asked once, and what a digest holds is asked once for good. */
export class Catalog {
  /** Registries that an engine may reach without TLS, beside those on loopback. */
  readonly insecure = new Set<string>();
  private readonly store: Store;
  private readonly timeoutMs: number;
  private readonly signal?: AbortSignal;
  private readonly connections = new Map<string, Connection>();
  private readonly tagLists = new Map<string, Promise<string[]>>();
  private readonly digests = new Map<string, Promise<string | undefined>>();

  constructor(store: Store, timeoutMs: number, signal?: AbortSignal) {
    this.store = store;
    this.timeoutMs = timeoutMs;
    this.signal = signal;
  }

  tags(image: Reference): Promise<string[]> {
    const key = `${image.host}/${image.path}`;
    const tags = this.tagLists.get(key) ?? this.ask(image, (repository) => repository.tags());
    this.tagLists.set(key, tags);
    return tags;
  }

  digestOf(image: Reference, tag: string): Promise<string | undefined> {
    const key = `${image.host}/${image.path}:${tag}`;
    const digest = this.digests.get(key) ?? this.ask(image, (repository) => repository.digestOf(tag));
    this.digests.set(key, digest);
    return digest;
  }

  async offer(image: Reference, digest: string, timed: boolean): Promise<Offer> {
    const all = (): Record<string, Known> => this.store.fact(KNOWN) ?? {};
    let known = all()[digest];
    if (!known || (timed && !known.timed)) {
      const facts = await this.ask(image, (repository) => repository.describe(digest, timed));
      known = { ...facts, seen: known?.seen ?? Date.now(), timed };
      const entries = Object.entries({ ...all(), [digest]: known });
      if (facts.platforms.length > 0) this.store.setFact(KNOWN, Object.fromEntries(entries.slice(-MOST_KNOWN)));
    }
    const { platforms, created = 0, seen } = known;
    return { digest, platforms, since: created > EARLIEST_BUILD ? Math.min(created, seen) : seen };
  }

  /** A registry that asked for a pause gets it, from every davit process. */
  private async ask<T>({ host, path }: Reference, question: (repository: Repository) => Promise<T>): Promise<T> {
    const pause = `registry-pause:${host}`;
    const left = (this.store.fact<number>(pause) ?? 0) - Date.now();
    if (left > 0) throw new RateLimited(host, left);
    const insecure = this.insecure.has(host) || /^(localhost|127(\.\d+){3}|\[::1\])(:\d+)?$/.test(host);
    const { timeoutMs, signal } = this;
    const connection = this.connections.get(host) ?? new Connection(host, { timeoutMs, insecure, signal });
    this.connections.set(host, connection);
    try {
      return await question(new Repository(connection, path));
    } catch (error) {
      if (error instanceof RateLimited) this.store.setFact(pause, Date.now() + error.waitMs);
      throw error;
    }
  }
}
