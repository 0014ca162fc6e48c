import { type Checkpoint, NO_RELEASE, readCheckpoints, saveCheckpoints, snapshotsOf } from '../host/checkpoints.js';
import type { Host } from '../host/host.js';
import type { AppRecord } from '../host/record.js';
import { Copier } from './copier.js';

/** Of each stage, for one release: enough to undo the undoing of an undo. */
const KEPT_EACH = 3;

/**
 * Checkpoints go with their release, except the last few of data that a rollback or a restore has overwritten.
 * Tries that keep failing never push out the copy from before the first of them.
 */
export function checkpointsToKeep(all: Checkpoint[], releases: number[]): Checkpoint[] {
  const onlyCopies = all.filter(({ displaced }) => displaced).slice(0, KEPT_EACH);
  return all.filter((checkpoint) => {
    if (onlyCopies.includes(checkpoint)) return true;
    const peers = all.filter(({ release, stage }) => release === checkpoint.release && stage === checkpoint.stage);
    const isWanted = peers.indexOf(checkpoint) < KEPT_EACH || peers.findLast(({ unused }) => unused) === checkpoint;
    return isWanted && releases.includes(checkpoint.release);
  });
}

/** Drops the checkpoints that no kept release has. With no `record`, all go. */
export async function pruneCheckpoints(host: Host, app: string, record?: AppRecord): Promise<void> {
  const list = await readCheckpoints(host, app);
  const releases = record && [NO_RELEASE, record.origin, ...record.kept.map(({ number }) => number)];
  const checkpoints = releases ? checkpointsToKeep(list.checkpoints, releases) : [];
  if (checkpoints.length === list.checkpoints.length) return;
  // The list goes first, so that it never names a snapshot that is gone.
  await saveCheckpoints(host, { ...list, checkpoints });
  const copier = await Copier.open(host.server, app, { mounts: [] });
  try {
    const what = 'Old checkpoints could not be removed';
    await copier.openRepository();
    if (checkpoints.length === 0) await copier.helper.run(what, ['sh', '-c', 'cd /; rm -rf "$RESTIC_REPOSITORY"']);
    else await copier.helper.run(what, ['keep_only', ...snapshotsOf(checkpoints)]);
    const diskBytes = checkpoints.length > 0 ? await copier.diskBytes() : 0;
    await saveCheckpoints(host, { ...list, checkpoints, diskBytes });
  } finally {
    await copier.helper.close();
  }
}
