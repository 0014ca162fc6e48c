import { causeOf, inert } from '../errors/cause.js';
import { timeSpan } from '../formats/time-span.js';
import type { Store } from './store.js';
import type { Topic, Unknown } from './unknown.js';

export interface Sight<T> {
  value: T;
  at: number;
}

export interface Miss {
  cause: string;
  /** The first look that failed, and the latest. */
  since: number;
  at: number;
}

/** With `miss`, the value is only the last known one. With neither, nobody has looked yet. */
export interface Observed<T> {
  last?: Sight<T>;
  miss?: Miss;
}

const QUESTIONS: Record<Topic, string> = {
  engine: 'The state of its apps is',
  app: 'Whether it serves is',
  forge: 'Its latest commit is',
  registry: 'Whether it has updates is',
  backups: 'The state of its backup repository is',
  dns: 'The DNS of its hosts is',
  certificates: 'The state of its certificates is',
  disks: 'Its free disk space is',
  restarts: 'Whether its containers crashed is',
  external: 'Whether its external sites answer is',
  checkpoints: 'The state of its checkpoints is',
};

export function missNow(error: unknown): Miss {
  return { cause: causeOf(error), since: Date.now(), at: Date.now() };
}

export function lastKnownIn({ last_known, age_seconds }: Pick<Unknown, 'last_known' | 'age_seconds'>): string {
  return age_seconds === null
    ? 'There is no earlier result.'
    : `Last known, ${timeSpan(age_seconds * 1000)} ago: ${last_known}.`;
}

export function toUnknown(topic: Topic, subject: string, { cause, since, at }: Miss, last?: Sight<string>): Unknown {
  const known = {
    last_known: last ? inert(last.value) : null,
    last_seen_at: last ? new Date(last.at).toISOString() : null,
    age_seconds: last ? Math.max(0, Math.floor((Date.now() - last.at) / 1000)) : null,
  };
  return {
    topic,
    subject: inert(subject),
    cause,
    since: new Date(since).toISOString(),
    tried_at: new Date(at).toISOString(),
    ...known,
    message: `${QUESTIONS[topic]} not known. ${cause.replace(/^[a-z]+ /, (word) => word[0]?.toUpperCase() + word.slice(1))}. ${lastKnownIn(known)}`,
  };
}

/** One thing that davit looks at. Every process shares it through the database, so it outlasts a restart. */
export class Observation<T> {
  private readonly store: Store;
  private readonly topic: Topic;
  private readonly subject: string;
  private readonly describe: (value: T) => string;
  private readonly key: string;

  constructor(store: Store, topic: Topic, subject: string, describe: (value: T) => string, key = subject) {
    this.store = store;
    this.topic = topic;
    this.subject = subject;
    this.describe = describe;
    this.key = `observed:${topic}:${key}`;
  }

  get(): Observed<T> {
    return unsaved.get(this.store)?.get(this.key) ?? this.store.fact<Observed<T>>(this.key) ?? {};
  }

  /** `at` is when the question was put. A slow answer does not replace that of a later question. */
  saw(value: T, at = Date.now()): void {
    const { last, miss } = this.get();
    if (!isLater(last, at)) this.put({ last: { value, at }, miss: isLater(miss, at) ? miss : undefined });
  }

  missed(error: unknown, at = Date.now()): void {
    const { last, miss } = this.get();
    if (!isLater(last, at)) this.put({ last, miss: { cause: causeOf(error), since: miss?.since ?? at, at } });
  }

  /** Asks, and keeps the answer or why there is none. */
  async look(ask: () => Promise<T>): Promise<T | undefined> {
    const at = Date.now();
    try {
      const value = await ask();
      this.saw(value, at);
      return value;
    } catch (error) {
      this.missed(error, at);
      return undefined;
    }
  }

  /** There is none while the latest look was answered. */
  unknown(): Unknown | undefined {
    const { last, miss } = this.get();
    return miss && toUnknown(this.topic, this.subject, miss, last && { value: this.describe(last.value), at: last.at });
  }

  private put(observed: Observed<T>): void {
    try {
      this.store.setFact(this.key, observed);
      unsaved.get(this.store)?.delete(this.key);
    } catch {
      unsaved.set(this.store, (unsaved.get(this.store) ?? new Map()).set(this.key, observed));
    }
  }
}

/** What a full disk kept out of the database. That is when a look is needed most, so it must not fail. */
const unsaved = new WeakMap<Store, Map<string, Observed<never>>>();

/** A time in the future was taken before the clock was set back, and is not later than anything. */
function isLater(look: { at: number } | undefined, at: number): boolean {
  return !!look && look.at > at && look.at <= Date.now();
}
