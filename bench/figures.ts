import { readFileSync } from 'node:fs';
import { type Homelab, until } from '../test/support/homelab.js';
import { request } from '../test/support/http.js';

export const ROUNDS = Number(process.env.ROUNDS ?? 9);
export const IDLE_MS = 60_000;

export function quantile(values: number[], share: number) {
  return values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(values.length * share))];
}

export const median = (values: number[]) => quantile(values, 0.5);

/** The median, and the quartiles around it. */
export function spread(values: number[], unit = 'ms') {
  return `${Math.round(median(values))} ${unit} (${Math.round(quantile(values, 0.25))} to ${Math.round(quantile(values, 0.75))})`;
}

export const ratio = (values: number[], base: number[]) => `${(median(values) / median(base)).toFixed(2)}x`;

export async function timed(work: () => Promise<unknown>) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** Asks every 10 ms, each time on a new connection, without waiting on one that is held. */
export async function firstAnswer(url: string, text: string) {
  let seen = false;
  let open = 0;
  const ask = () => {
    if (open < 3 && !seen) {
      open++;
      request(url)
        .then(({ body }) => {
          seen ||= body.trim() === text;
        })
        .catch(() => {})
        .finally(() => open--);
    }
    return seen;
  };
  await until(`${url} to say ${text}`, ask, 120_000, 10);
}

/** The times of each phase in an app's last releases. */
export function phasesOf(lab: Homelab, app: string, count: number): Record<string, number[]> {
  const rows = lab
    .query(`SELECT phases FROM releases WHERE app = '${app}' ORDER BY number DESC LIMIT ${count}`)
    .map((row) => JSON.parse(String(row.phases)));
  return Object.fromEntries(Object.keys(rows[0]).map((name) => [name, rows.map((row) => row[name])]));
}

export function report(title: string, rows: Record<string, string | number>) {
  console.log(`\n${title}`);
  for (const [name, value] of Object.entries(rows)) console.log(`  ${name.padEnd(44)} ${value}`);
}

/** Of a process: `VmRSS` is its resident memory now, and `VmHWM` the most that it has had. */
export function megabytes(pid: number | undefined, field: 'VmRSS' | 'VmHWM') {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  return `${Math.round((Number(new RegExp(`${field}:\\s+(\\d+)`).exec(status)?.[1]) * 1024) / 1e6)} MB`;
}
