import pLimit from 'p-limit';

const AT_ONCE = 16;

/** Probes many things, a few at a time, and keeps their order. */
export function sideBySide<T, R>(items: Iterable<T>, probe: (item: T) => Promise<R>): Promise<R[]> {
  const limit = pLimit(AT_ONCE);
  return Promise.all([...items].map((item) => limit(probe, item)));
}
