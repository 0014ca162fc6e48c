import type { Server } from '../server/server.js';
import { compose, type StartedCompose, startCompose } from './cli.js';
import type { Model } from './model.js';

// Loading Compose takes half the time of a short call, so one that is sure to come is started while davit waits anyway.

/** After a longer wait the gain is nothing to speak of, and the process would only hold memory. */
const LONGEST_WAIT_MS = 30_000;

const waiting = new Map<string, () => StartedCompose>();

function keyOf({ dockerHost }: Server, project: string, args: string[]): string {
  return JSON.stringify([dockerHost, project, args]);
}

/** Starts Compose for a later `composeWithHeadStart`. If that has not come when `until` aborts, the process is ended. */
export function giveHeadStart(server: Server, project: string, args: string[], until: AbortSignal): void {
  const key = keyOf(server, project, args);
  if (waiting.has(key) || until.aborted) return;
  const unused = new AbortController();
  const started = startCompose(server, project, args, { signal: unused.signal });
  const take = (): StartedCompose => {
    waiting.delete(key);
    clearTimeout(timer);
    until.removeEventListener('abort', dismiss);
    return started;
  };
  const dismiss = (): void => {
    take();
    unused.abort();
  };
  const timer = setTimeout(dismiss, LONGEST_WAIT_MS);
  until.addEventListener('abort', dismiss);
  waiting.set(key, take);
}

/** Like `compose`, in the process that was started for this call if there is one. */
export function composeWithHeadStart(server: Server, model: Model, args: string[], what: string): Promise<void> {
  const started = waiting.get(keyOf(server, model.name, args))?.();
  return started ? started(model, what) : compose(server, model, args, what);
}
