import type { DataMount } from '../host/checkpoints.js';
import type { Progress } from '../store/progress.js';
import { type Copier, type LiveSnapshot, type Snapshot, walk } from './copier.js';
import { type DataHelper, placeOf } from './helper.js';

// restic takes three times as long as rsync to see that a file is unchanged. So the snapshot of a hold leaves out the folders in
// which a listing shows no change since before the warm snapshot, its base. It names them in this file, which it holds too.
const UNCHANGED = '/data/.unchanged';
/** restic tries each of them on every path. */
const MOST_FOLDERS = 1000;

// list_before drops the lines that must always count as changed: a recent time may hide a second write in the same second, and
// a hard link has to be in one snapshot with its twin.
// list_unchanged prints nothing unless it has understood all of the difference. A changed folder in a changed folder may have
// been away under another name while the base was made, so nothing below it counts as unchanged.
export const LAYERS = String.raw`
listing() { find "$@" -print0 2>/dev/null | xargs -0r stat -c '%f %h %Y %Z %i %s %n' 2>/dev/null; }
list_before() {
  listing "$@" | awk -v recent=$(($(date +%s) - 2)) '$3 < recent && $4 < recent && ($2 == 1 || $1 ~ /^4...$/)' >/tmp/before
}
list_unchanged() {
  { listing "$@" | diff -a -U0 /tmp/before -; echo "end $?"; grep '^4... ' /tmp/before; } | awk '
    function above(path) { count = split(path, names, "/"); return substr(path, 1, length(path) - length(names[count]) - 1) }
    function path_in(line) { return substr(line, index(line, " /data/") + 1) }
    !ended && /^end [01]$/ { ended = 1; next }
    !ended && /^(@@|---|\+\+\+) / { next }
    !ended {
      if ($0 !~ "^[-+][0-9a-f]+( -?[0-9]+)+ /data/") exit
      changed[path_in($0)]
      for (path = path_in($0); path != ""; path = above(path)) stale[path]
      next
    }
    {
      path = path_in($0)
      if (path in stale || (above(path) != "/data" && !(above(path) in stale))) next
      for (up = above(path); up != ""; up = above(up)) if (up in changed && above(up) in changed) next
      print path
      if (++found == ${MOST_FOLDERS}) exit
    }' >/tmp/found && as_patterns </tmp/found >${UNCHANGED} && [ -s ${UNCHANGED} ] || { rm -f ${UNCHANGED}; return 1; }
}
load_unchanged() {
  here dump --quiet --no-lock "$1" ${UNCHANGED} >/tmp/dumped && sed 's,^/data,,' /tmp/dumped >/tmp/unchanged &&
    cut -d/ -f1-3 /tmp/dumped | uniq
}
clear_changed() {
  sed 's,/$,,; s/\$\$/$/g' /tmp/dumped >/tmp/folders || return
  while IFS= read -r folder; do set -- "$@" -path "$folder" -prune -o; done </tmp/folders
  empty_out "$@"
}`;

/** Takes checkpoints whose last pass costs by what has changed. Its copier needs `LAYERS`. */
export class LayeredCopy {
  private readonly copier: Copier;
  private readonly mounts: DataMount[];
  private readonly base?: LiveSnapshot;

  private constructor(copier: Copier, mounts: DataMount[], base?: LiveSnapshot) {
    this.copier = copier;
    this.mounts = mounts;
    this.base = base;
  }

  /** The pass that may run while the data changes. */
  static async warm(copier: Copier, mounts: DataMount[], progress: Progress): Promise<LayeredCopy> {
    await copier.choose(mounts);
    if (!copier.isSmall) await copier.helper.run('Its data cannot be listed', ['list_before', ...walk(...mounts)]);
    return new LayeredCopy(copier, mounts, await copier.warm(progress));
  }

  /** The pass that counts. Nothing may write meanwhile. */
  async take(): Promise<Snapshot & { base?: string }> {
    const { copier, mounts, base } = this;
    if (!base?.isWhole || (await copier.helper.try(['list_unchanged', ...walk(...mounts)])).code !== 0)
      return copier.take();
    return { ...(await copier.take(UNCHANGED)), base: base.id, bytes: base.bytes };
  }
}

/** restic's option for restoring a snapshot over its base, after `mountsInBase`. */
export const LEAVE_UNCHANGED = '--exclude-file=/tmp/unchanged';

/** Of a snapshot that has a base: the mounts that are partly there. */
export async function mountsInBase(helper: DataHelper, id: string, mounts: DataMount[]): Promise<DataMount[]> {
  const places = (await helper.run('The checkpoint cannot be read', ['load_unchanged', id])).split('\n');
  return mounts.filter((mount) => places.includes(placeOf(mount)));
}

/** Leaves only the unchanged folders of a restored base. restic cannot safely write over hard links, or put a link for a folder. */
export async function clearChanged(helper: DataHelper, mounts: DataMount[]): Promise<void> {
  await helper.run('Putting its data back failed', ['clear_changed', ...walk(...mounts)]);
}
