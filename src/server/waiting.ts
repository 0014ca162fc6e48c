import { setTimeout as sleep } from 'node:timers/promises';
import { TimedOut } from './run.js';

export async function withDeadline<T>(work: Promise<T>, ms: number, what: string): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_resolve, reject) => {
    timer = setTimeout(() => reject(new TimedOut(`${what} did not answer within ${ms / 1000} s.`)), ms);
  });
  return Promise.race([work, late]).finally(() => clearTimeout(timer));
}

/** Asks until the answer is yes or time is up: eagerly at first, then less often the longer it takes. */
export async function pollUntil(ask: () => Promise<boolean>, ms: number, signal?: AbortSignal): Promise<boolean> {
  const start = performance.now();
  for (;;) {
    signal?.throwIfAborted();
    if (await ask()) return true;
    const elapsed = performance.now() - start;
    if (elapsed >= ms) return false;
    await sleep(Math.min(500, 10 + elapsed / 40));
  }
}

/** Like `Promise.all`, but nothing is still running when it throws. */
export async function allFinished<T extends readonly unknown[] | []>(
  work: T,
): Promise<{ -readonly [K in keyof T]: Awaited<T[K]> }> {
  await Promise.allSettled(work);
  return Promise.all(work);
}

/** Like `Promise.all`, but the first failure calls off the other waits. */
export function allOrFirstFailure<T, R>(
  items: T[],
  wait: (item: T, signal: AbortSignal) => Promise<R>,
  signal?: AbortSignal,
): Promise<R[]> {
  const calledOff = new AbortController();
  const either = AbortSignal.any([calledOff.signal, ...(signal ? [signal] : [])]);
  return Promise.all(items.map((item) => wait(item, either))).finally(() => calledOff.abort());
}
