import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import type { Duty } from '../deploy/agent.js';

const EVERY_MS = 20_000;

/** V8 sizes its heap for a busy server and keeps what it once took. An agent mostly waits, on a small machine. */
export const giveBackMemory: Duty = (agent, mode, signal) => {
  if (mode !== 'serve') return;
  setFlagsFromString('--expose-gc');
  const collect: (options: object) => void = runInNewContext('gc');
  const timer = setInterval(() => {
    if (agent.store.jobs.unfinished().some(({ state }) => state === 'running')) return;
    collect({ type: 'major', execution: 'sync', flavor: 'last-resort' });
  }, EVERY_MS);
  signal.addEventListener('abort', () => clearInterval(timer));
};
