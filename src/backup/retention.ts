import type { BackupSettings } from '../config/schema/data.js';
import type { Backup } from './catalog.js';

type Keep = BackupSettings['keep'];

/** What two times have in common if they are in the same period. */
function periodsOf(at: number, timeZone?: string): Record<keyof Keep, string> {
  const clock = new Date(at).toLocaleString('sv', { timeZone });
  const day = clock.slice(0, 10);
  // The first day of 1970 was a Thursday, and a week starts on Monday.
  const weekly = String(Math.floor((Date.parse(day) / 864e5 + 3) / 7));
  return {
    last: String(at),
    hourly: clock.slice(0, 13),
    daily: day,
    weekly,
    monthly: day.slice(0, 7),
    yearly: day.slice(0, 4),
  };
}

/**
 * Of one app's backups, newest first: those that the rules no longer keep. The rules are restic's, except that a
 * doubtful backup takes no good one's place, and that the newest and the last good one always stay.
 */
export function expired(backups: Pick<Backup, 'at' | 'doubt'>[], keep: Keep, timeZone?: string): number[] {
  const kept = new Set([backups[0], backups.find(({ doubt }) => !doubt)]);
  for (const pool of [backups, backups.filter(({ doubt }) => !doubt)]) {
    for (const [rule, count = 0] of Object.entries(keep) as [keyof Keep, number?][]) {
      const newestOfEach = new Map(pool.toReversed().map((backup) => [periodsOf(backup.at, timeZone)[rule], backup]));
      for (const backup of [...newestOfEach.values()].reverse().slice(0, count)) kept.add(backup);
    }
  }
  return backups.flatMap((backup, index) => (kept.has(backup) ? [] : index));
}
