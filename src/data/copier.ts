import { DavitError } from '../errors/failure.js';
import { formatBytes } from '../formats/size.js';
import type { DataMount } from '../host/checkpoints.js';
import type { ShellResult } from '../server/container-shell.js';
import { TimedOut } from '../server/run.js';
import type { Server } from '../server/server.js';
import { withDeadline } from '../server/waiting.js';
import type { Progress } from '../store/progress.js';
import { CopyDisturbed } from './freeze.js';
import { DataHelper, type HelperOptions, helperFailure, placeOf } from './helper.js';
import { newRepository } from './new-repository.js';

/** Up to here, reading everything takes less than a second pass would. */
const SMALL = { bytes: 4e6, files: 200 };
/** How long an app may stand still for the last pass: enough to read all of its data from a slow disk, within bounds. */
const STANDSTILL = { leastMs: 45_000, bytesEachMs: 10_000, filesEachMs: 1, mostMs: 15 * 60_000 };
/** restic's exit code for a snapshot that lacks files. */
export const INCOMPLETE = 3;

// begin, cool: restic trusts a file whose times have not changed, and a write in the same clock tick, or to a mapped page that is
// dirty already, changes none. So pages are cleaned first, and what was written since is taken out of the parent snapshot.
// arm: restic reads its exclude file after it has opened and locked the repository, so a pipe there keeps both out of a hold.
// as_patterns: restic trims the lines of an exclude file and expands their variables. It drops a last slash.
export const COPIER = String.raw`
repo=$RESTIC_REPOSITORY
here() { restic --no-cache --compression off "$@"; }
snap() { here backup --json --no-scan --host davit "$@" /data; }
measure() {
  limit=$1; shift
  if [ -f "$1" ]; then echo file; elif [ -d "$1" ]; then echo folder; else echo special; return; fi
  find "$@" -print0 2>/tmp/unread | xargs -0r stat -c '%b %s' 2>/dev/null |
    awk -v limit="$limit" '{ used += $1 * 512; size += $2 } used > limit { exit } END { printf "%.0f %.0f %d\n", used, size, NR }'
  ! grep -q denied /tmp/unread || echo unreadable
}
open_repository() {
  mkdir -p /data && mkdir -p -m 700 "$repo" && cd "$repo" && rm -rf locks && mkdir -p data index keys locks snapshots || return
  [ -s config ] || { rm -f keys/*; echo "$3" | base64 -d >"keys/$2" && echo "$1" | base64 -d >new && sync && mv new config; }
}
free_bytes() { stat -fc '%a %S' /checkpoints | awk '{ printf "%.0f", $1 * $2 }'; }
disk_bytes() { du -sk "$repo" | awk '{ printf "%.0f", $1 * 1024 }'; }
parent() { id=$(cat "$repo/warm" 2>/dev/null); if [ -f "$repo/snapshots/$id" ]; then echo "--parent=$id"; else echo --force; fi; }
estimate() { snap --quiet --dry-run $(parent) "$@"; }
as_patterns() { sed 's/[][\\*?]/\\&/g; s/\$/$$/g; s,$,/,'; }
begin() {
  touch -d "@$(($(date +%s) - 2))" /tmp/began
  for mount in /data/*; do sync -f "$mount" 2>/dev/null || sync; done
}
warm() { begin; followed snap $(parent) "$@"; }
hot_files() { find "$@" -type f -newer /tmp/began -print 2>/dev/null | as_patterns; }
cool() {
  id=$1; shift
  hot_files "$@" >>/tmp/hot; : >/tmp/cooled
  [ ! -s /tmp/hot ] || here rewrite --exclude-file /tmp/hot "$id" >/tmp/cooled || return
  rewritten=$(sed -n 's/^saved new snapshot //p' /tmp/cooled)
  rm /tmp/hot; basename "$repo/snapshots/${'$'}{rewritten:-$id}"* >"$repo/warm"
}
arm() {
  rm -f /tmp/gate; mkfifo /tmp/gate || return
  base=--force; [ "$1" = whole ] || base=$(parent); shift
  snap --quiet --exclude-file /tmp/gate $base "$@" >/tmp/taken 2>&1 &
  armed=$!
}
take() { cat "$1" >/tmp/gate & opener=$!; wait $armed; code=$?; kill $opener 2>/dev/null; cat /tmp/taken; return $code; }
keep_only() {
  keep=" $* $(cat "$repo/warm" 2>/dev/null) "
  for file in "$repo"/snapshots/*; do case $keep in *" ${'$'}{file##*/} "*) ;; *) rm -f "$file" ;; esac; done
  here prune --quiet --max-repack-size "$(($(free_bytes) / 2048))k"
}
empty_out() {
  find "$@" ! -type d -exec rm -f {} + || return
  find "$@" -type d -print0 | sort -rz | xargs -0r rmdir 2>/dev/null || :
}
thin_out() { since=$1; shift; touch -d "@$since" /tmp/since; find "$@" -type f \( -newer /tmp/since -o -links +1 \) -exec rm -f {} + 2>/dev/null || :; }`;

/** The server's disk has no room for a copy. Nothing has been written. */
export class NoRoom extends DavitError {}

export interface Measure {
  kind: 'file' | 'folder' | 'special' | 'unreadable';
  /** On disk. Counting stops once it is past the limit. */
  bytes: number;
  /** With the holes of sparse files. */
  length: number;
  files: number;
}

export interface Snapshot {
  id: string;
  bytes: number;
  /** What it added to the repository. */
  added: number;
  files: number;
}

/** What a pass over data that is in use has made. */
export interface LiveSnapshot extends Snapshot {
  isWhole: boolean;
}

/** A path as a pattern of restic or find that matches only itself. */
export function literal(path: string): string {
  return path.replace(/[[\]\\*?]/g, '\\$&');
}

function skippedPlaces(mount: DataMount): string[] {
  return mount.skip.map((path) => literal(`${placeOf(mount)}/${path}`));
}

/** For restic: leaves out what these mounts skip, and all of the `others`. */
export function excludes(mounts: DataMount[], others: DataMount[] = []): string[] {
  return [...mounts.flatMap(skippedPlaces), ...others.map(placeOf)].map((pattern) => `--exclude=${pattern}`);
}

/** For find: these mounts, less what they skip. */
export function walk(...mounts: DataMount[]): string[] {
  return [...mounts.map(placeOf), ...mounts.flatMap(skippedPlaces).flatMap((path) => ['-path', path, '-prune', '-o'])];
}

function summaryIn(output: string): Record<string, string | number> {
  return JSON.parse(output.split('\n').findLast((line) => line.includes('"message_type":"summary"')) ?? '{}');
}

export function snapshotIn(output: string): Snapshot {
  const { snapshot_id, total_bytes_processed, total_files_processed, data_added_packed } = summaryIn(output);
  if (!snapshot_id) throw helperFailure('restic saved no snapshot', output);
  return {
    id: String(snapshot_id),
    bytes: Number(total_bytes_processed),
    added: Number(data_added_packed),
    files: Number(total_files_processed),
  };
}

/** `what` begins the error. */
export function liveSnapshotIn({ code, output }: ShellResult, what: string): LiveSnapshot {
  if (code !== 0 && code !== INCOMPLETE) throw helperFailure(what, output);
  return { ...snapshotIn(output), isWhole: code === 0 };
}

/** Copies an app's data into its repository on the server: most of it while the app runs, and the rest while it stands still. */
export class Copier {
  readonly helper: DataHelper;
  /** Of the chosen mounts, with the holes of sparse files. */
  length = 0;
  /** Whether one pass over the chosen mounts takes less than two. */
  isSmall = true;
  private readonly mounted: DataMount[];
  private readonly measures = new Map<string, Measure>();
  private chosen: DataMount[] = [];
  /** For restic. */
  private options: string[] = [];
  private isArmed = false;
  private standstillMs = STANDSTILL.leastMs;

  private constructor(helper: DataHelper, mounted: DataMount[]) {
    this.helper = helper;
    this.mounted = mounted;
  }

  static async open(
    server: Server,
    app: string,
    options: Omit<HelperOptions, 'library'>,
    library = '',
  ): Promise<Copier> {
    return new Copier(await DataHelper.open(server, app, { ...options, library: COPIER + library }), options.mounts);
  }

  async measure(mount: DataMount, limit = Number.MAX_SAFE_INTEGER): Promise<Measure> {
    const output = await this.helper.run(`${mount.name} cannot be measured`, [
      'measure',
      String(limit),
      ...walk(mount),
    ]);
    const [kind, bytes = 0, length = 0, files = 0, unreadable] = output.trim().split(/\s+/);
    const measure = { kind: unreadable ?? kind, bytes: +bytes, length: +length, files: +files } as Measure;
    this.measures.set(mount.name, measure);
    return measure;
  }

  async openRepository(): Promise<void> {
    const { config, keyName, key } = newRepository();
    await this.helper.run('The folder for checkpoints cannot be made', ['open_repository', config, keyName, key]);
  }

  /** Settles which of the measured mounts are copied, and refuses them if there is no room. `marks` are restic's options for tags. */
  async choose(mounts: DataMount[], marks: string[] = []): Promise<void> {
    const total = (key: 'bytes' | 'length' | 'files'): number =>
      mounts.reduce((sum, { name }) => sum + (this.measures.get(name)?.[key] ?? 0), 0);
    const others = this.mounted.filter(({ name }) => !mounts.some((mount) => mount.name === name));
    this.chosen = mounts;
    this.options = [...excludes(mounts, others), ...marks];
    this.length = total('length');
    this.isSmall = total('length') <= SMALL.bytes && total('files') <= SMALL.files;
    const { leastMs, bytesEachMs, filesEachMs, mostMs } = STANDSTILL;
    this.standstillMs = Math.min(mostMs, leastMs + total('length') / bytesEachMs + total('files') / filesEachMs);
    await this.openRepository();
    await this.requireRoom(total('bytes'));
  }

  /** The pass that may run while the data changes, unless that is small. It leaves restic ready for `take`. */
  async warm(progress: Progress): Promise<LiveSnapshot | undefined> {
    const argv = ['warm', ...this.options];
    const result = this.isSmall ? undefined : await this.helper.follow(argv, progress, 'Copying its data', this.length);
    const snapshot = result && liveSnapshotIn(result, 'Copying its data failed');
    await (snapshot ? this.buildOn(snapshot.id) : this.arm());
    return snapshot;
  }

  /** Has `take` read only what has changed since this snapshot was begun. */
  async buildOn(snapshot: string): Promise<void> {
    await this.helper.run('Copying its data failed', ['cool', snapshot, ...walk(...this.chosen)]);
    await this.arm();
  }

  /** The pass that counts. Nothing may write meanwhile. `excludeFile` is a path in the helper. */
  async take(excludeFile = '/dev/null'): Promise<Snapshot> {
    if (!this.isArmed) await this.arm();
    this.isArmed = false;
    const { code, output } = await this.helper.try(['take', excludeFile]);
    if (code === 0) return snapshotIn(output);
    throw helperFailure(
      code === INCOMPLETE ? 'Some of its data could not be read' : 'Its data could not be copied',
      output,
    );
  }

  /** For work that an app stands still for. If that stalls, the helper is ended. */
  async inTime<T>(work: Promise<T>): Promise<T> {
    try {
      return await withDeadline(work, this.standstillMs, 'The copy');
    } catch (error) {
      if (!(error instanceof TimedOut)) throw error;
      // A helper that hangs on a dead disk may not end either, and the app must not wait for that.
      void this.helper.close();
      throw new CopyDisturbed(
        `Copying its data did not end within ${Math.round(this.standstillMs / 1000)} s, so the app goes on and that copy is not kept. Check the server's disks.`,
      );
    }
  }

  /** The snapshot of `warm`, if that made one. */
  async warmSnapshot(): Promise<string | undefined> {
    return this.isSmall
      ? undefined
      : (await this.helper.run('The first copy is gone', ['sh', '-c', 'cat "$RESTIC_REPOSITORY/warm"'])).trim();
  }

  /** Whether none of these measured mounts holds anything. */
  areEmpty(mounts: DataMount[]): boolean {
    return mounts.every(({ name }) => {
      const { kind, files = 0, length = 0 } = this.measures.get(name) ?? {};
      return kind === 'file' ? length === 0 : files <= 1;
    });
  }

  async diskBytes(): Promise<number> {
    return Number(await this.helper.run('Its checkpoints cannot be measured', ['disk_bytes']));
  }

  private async arm(): Promise<void> {
    await this.helper.run('restic cannot start', ['arm', this.isSmall ? 'whole' : 'changes', ...this.options]);
    this.isArmed = true;
  }

  /** A copy must not fill the disk that the apps write to. */
  private async requireRoom(bytes: number): Promise<void> {
    const free = Number(await this.helper.run('The free space cannot be measured', ['free_bytes']));
    const fits = (added: number): boolean => added + bytes / 10 + 1e6 <= free;
    if (fits(bytes)) return;
    // Earlier checkpoints may hold most of it.
    const added = Number(summaryIn((await this.helper.try(['estimate', ...this.options])).output).data_added ?? bytes);
    if (fits(added)) return;
    const where = this.helper.server.path('checkpoints');
    throw new NoRoom(
      `${where} has room for ${formatBytes(free)}, and the copy needs ${formatBytes(added + bytes / 10 + 1e6)}. Free some space, or exclude data`,
    );
  }
}
