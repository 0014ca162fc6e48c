import { type Copier, type LiveSnapshot, liveSnapshotIn, type Snapshot } from '../data/copier.js';
import { type DataHelper, helperFailure } from '../data/helper.js';
import type { Progress } from '../store/progress.js';

/** Reads mounts straight into the repository, while they are in use. */
export async function backUpLive(helper: DataHelper, options: string[], progress: Progress): Promise<LiveSnapshot> {
  const argv = ['followed', 'there', 'backup', '--json', '--group-by=host,tags', ...options, '/data'];
  const result = await helper.follow(argv, progress, 'Backing up', 0);
  const snapshot = liveSnapshotIn(result, 'The backup failed');
  if (!snapshot.isWhole) progress.warn(helperFailure('Some files could not be read', result.output).message);
  return snapshot;
}

/** Copies a snapshot from the server into the repository, and gives the start of its ID there. */
export async function upload(copier: Copier, { id, bytes }: Snapshot, progress: Progress): Promise<string> {
  const output = await copier.helper.require(
    ['followed', 'there', 'copy', '--no-lock', id],
    progress,
    'Uploading',
    bytes,
  );
  const saved = /snapshot (\w+) saved/.exec(output)?.[1];
  if (!saved) throw helperFailure('restic saved no snapshot', output);
  return saved;
}
