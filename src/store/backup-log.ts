import type { Store } from './store.js';
import type { TargetId } from './targets.js';

/** What this agent has seen of one app's backups and drills. The repository itself is too slow to ask at each look. */
export interface BackupLog {
  last?: { at: number; bytes: number; doubt?: string };
  /** Of the newest try, if it failed. */
  error?: string;
  drilledAt?: number;
  drillError?: string;
}

export function backupLogOf(store: Store, { app, profile }: TargetId): BackupLog {
  return store.fact<BackupLog>(`backups:${profile}:${app}`) ?? {};
}

export function noteBackups(store: Store, id: TargetId, change: BackupLog): void {
  store.setFact(`backups:${id.profile}:${id.app}`, { ...backupLogOf(store, id), ...change });
}
