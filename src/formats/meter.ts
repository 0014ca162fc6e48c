import { formatBytes } from './size.js';

const WIDTH = 20;

function timeLeft(seconds: number): string {
  if (seconds < 90) return `${Math.ceil(seconds)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

/** Such as `Uploading [#####---------------] 250 MB of 1.0 GB, 30 s left`. */
export function formatMeter(
  meter: { what: string; doneBytes: number; totalBytes: number; startedAt: number },
  now = Date.now(),
): string {
  const { what, doneBytes, totalBytes, startedAt } = meter;
  if (doneBytes + totalBytes === 0) return `${what}…`;
  const share = Math.min(1, doneBytes / Math.max(1, totalBytes));
  const bar = '#'.repeat(Math.floor(share * WIDTH)).padEnd(WIDTH, '-');
  const left = share > 0 && share < 1 ? `, ${timeLeft((((now - startedAt) / 1000) * (1 - share)) / share)} left` : '';
  return `${what} [${bar}] ${formatBytes(doneBytes)} of ${formatBytes(Math.max(doneBytes, totalBytes))}${left}`;
}
