import { createHash } from 'node:crypto';
import { type Copier, liveSnapshotIn, walk } from '../data/copier.js';
import { newRepository } from '../data/new-repository.js';
import { copyId, type DataMount } from '../host/checkpoints.js';
import type { Progress } from '../store/progress.js';
import { identityIn } from './master-key.js';
import { CACHE } from './repository.js';

// Copying all data on the server and then uploading it writes it twice. So the pass over live data goes straight to the backup
// repository, and the frozen one to a staging repository on the server. That has the same key, and the index and trees from
// restic's cache, so it takes only what has changed. Its key is in memory alone.

/** restic loads the index while writers are frozen. This is about 200,000 chunks, and half a second. */
const MOST_INDEX_KB = 8000;

// GOGC: the index is small here, so there is memory to spare for fewer collections.
// hot-ID: the files that were written while the backup ID was made, whose times the next one must not trust. See `cool`.
export const STAGING = `
own=$repo
staging_suits() {
  rm -rf "$own/staging"
  [ "$(parent)" = --force ] && du -sk ${CACHE}/*/index 2>/dev/null | awk '$1 > ${MOST_INDEX_KB} { exit 1 }'
}
send_ahead() {
  base=--force
  ! cp "$own/hot-$1" /tmp/hot 2>/dev/null || base=--parent=$1; shift
  (umask 077; { there cat --no-lock config; there cat --no-lock masterkey; } >/dev/shm/identity 2>/dev/null) &
  asking=$!
  export GOGC=250; begin; followed there backup --json --no-scan $base "$@" /data
  code=$?; wait $asking; return $code
}
open_staging() {
  repo=$own/staging; RESTIC_REPOSITORY=$repo
  mkdir -p "$repo/snapshots" "$repo/index" /dev/shm/keys && ln -s /dev/shm/keys "$repo/keys" && cd "${CACHE}/$1" &&
    cp -al data "$repo" && ln index/*/* "$repo/index" && ln snapshots/*/"$2" "$repo/snapshots" &&
    open_repository "$3" "$4" "$5"
}
note_hot_files() { id=$1; shift; rm -f "$own"/hot-*; hot_files "$@" >"$own/hot" && sync "$own/hot" && mv "$own/hot" "$own/hot-$id"; }
close_staging() { unset GOGC; repo=$own; RESTIC_REPOSITORY=$repo; cd "$repo" && rm -rf staging "${CACHE}/$1" /tmp/hot /dev/shm/keys; }`;

/** One backup's way past the local copy. Its copier needs `STAGING`, and must have chosen these mounts. */
export class Staging {
  private readonly copier: Copier;
  private readonly mounts: DataMount[];
  /** Of the staging repository. It names a folder in restic's cache, so it is the same each time. */
  private readonly id: string;

  constructor(copier: Copier, app: string, mounts: DataMount[]) {
    this.copier = copier;
    this.mounts = mounts;
    this.id = createHash('sha256').update(`staging ${app}`).digest('hex');
  }

  /** Not where a checkpoint has left most of the data in the local repository already. */
  async suits(): Promise<boolean> {
    return !this.copier.isSmall && (await this.copier.helper.try(['staging_suits'])).code === 0;
  }

  /** Uploads the data while it is in use, and gives a snapshot that is no backup. `last` is the app's newest backup. */
  async sendAhead(last: string | undefined, options: string[], progress: Progress): Promise<string> {
    const { helper, length } = this.copier;
    const result = await helper.follow(
      ['send_ahead', last ? copyId({ id: last }) : '', ...options],
      progress,
      'Uploading',
      length,
    );
    return liveSnapshotIn(result, 'The backup failed').id;
  }

  /** From here until `close`, the copier writes what differs from that snapshot to the staging repository. */
  async open(sentAhead: string): Promise<void> {
    const { helper } = this.copier;
    const { master, config } = identityIn((await helper.try(['cat', '/dev/shm/identity'])).output);
    const files = newRepository({ master, config: { ...config, id: this.id } });
    const argv = ['open_staging', config.id, sentAhead, files.config, files.keyName, files.key];
    await helper.run("restic's cache cannot be used", argv);
    await this.copier.buildOn(sentAhead);
  }

  /** Lets the next backup read only what has changed since this one. Without it, that one reads all. */
  async noteFinished(backup: string): Promise<void> {
    await this.copier.helper.try(['note_hot_files', copyId({ id: backup }), ...walk(...this.mounts)]);
  }

  async close(): Promise<void> {
    await this.copier.helper.run('Its local copy could not be removed', ['close_staging', this.id]);
  }
}
