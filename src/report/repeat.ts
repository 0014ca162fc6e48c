import type { Agent } from '../agent/agent.js';

/** Runs `work` now, and again `ms` after each run has ended, until the signal aborts. A failure is logged. */
export function repeat(agent: Agent, what: string, ms: number, signal: AbortSignal, work: () => Promise<void>): void {
  let timer: NodeJS.Timeout | undefined;
  const next = (): void => {
    if (!signal.aborted) timer = setTimeout(run, ms);
  };
  const run = (): void => agent.background(what, work().finally(next));
  signal.addEventListener('abort', () => clearTimeout(timer));
  run();
}
