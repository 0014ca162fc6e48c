import { setFlagsFromString } from 'node:v8';

// V8 is tuned for long, hot loops. The agent mostly waits, often on a small machine, and these save it a third of its memory.
const FRUGAL = ['--semi-space-growth-factor=1', '--optimize-for-size', '--no-opt', '--no-sparkplug'];
const FAST = ['--semi-space-growth-factor=2', '--no-optimize-for-size', '--opt', '--sparkplug'];
const BURST_MS = 60_000;

let burst: NodeJS.Timeout | undefined;

function setFlags(flags: string[]): void {
  for (const flag of flags) setFlagsFromString(flag);
}

export function favourMemory(): void {
  setFlags(FRUGAL);
  burst = setTimeout(() => setFlags(FRUGAL), BURST_MS).unref();
}

/** Suspends `favourMemory` for a minute, for work on thousands of files. */
export function favourSpeed(): void {
  if (!burst) return;
  setFlags(FAST);
  burst.refresh();
}
