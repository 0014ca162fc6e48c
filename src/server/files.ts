import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import { DavitError } from '../errors/failure.js';
import { limits } from '../limits.js';
import { unique } from '../lists.js';
import { isWithin } from '../names/path.js';
import { type ArchiveEntry, archive } from './archive.js';
import { callWithRights, endWrites } from './as-root.js';
import type { Server } from './server.js';

/** A file as git knows it; the mode is octal permissions, or `link`. */
export interface FileVersion {
  oid: string;
  mode: string;
}

/** The files that davit wrote for a release, by their path on the server. */
export type Manifest = Record<string, FileVersion>;

export interface FileChange {
  /** The folder that the change must stay inside. */
  base: string;
  path: string;
  from?: FileVersion;
  to?: FileVersion;
}

export function blobId(content: Buffer): string {
  return createHash('sha1').update(`blob ${content.length}\0`).update(content).digest('hex');
}

const FILES_IN_ONE_MOVE = 200;

// Files are replaced by rename, so a running container keeps the one it has mounted, and folders keep their inodes.
// It also runs on BusyBox, whose ln has no -P.
const LIBRARY = String.raw`
for_user=
use() { work=$1 aside=$2; }
exists() { [ -e "$1" ] || [ -L "$1" ]; }
holds() {
  sum=sha1sum; [ ${'$'}{#2} -ne 64 ] || sum=sha256sum
  if [ -L "$1" ]; then to=$(readlink "$1"); id=$(printf 'blob %s\0%s' $(printf %s "$to" | wc -c) "$to" | $sum)
  elif [ -f "$1" ] && [ -r "$1" ]; then id=$({ printf 'blob %s\0' $(wc -c <"$1"); cat "$1"; } | $sum)
  else return 1; fi
  [ "${'$'}{id%% *}" = "$2" ]
}
linked() {
  up=$2
  while [ "${'$'}{up%/*}" != "$up" ]; do up=${'$'}{up%/*}; [ ! -L "$1/$up" ] || return 0; done
  return 1
}
own_like() { chown -h "$(stat -c %u:%g "$1")" "$2"; }
folder() {
  [ ! -d "$1/" ] || return 0
  [ -n "$for_user" ] || { mkdir -p "$1"; return; }
  folder "${'$'}{1%/*}"; mkdir -p "$1"; own_like "$work/" "$1"
}
parent() { folder "${'$'}{1%/*}"; }
provide() { [ -e "$1" ] || folder "$1"; }
keep() { parent "$2"; ln -P "$1" "$2" 2>/dev/null || { [ ! -L "$1" ] && ln "$1" "$2" 2>/dev/null; } || cp -pP "$1" "$2"; }
save() { parent "$aside/$2"; exists "$aside/$2" || keep "$1/$2" "$aside/$2"; printf 'saved %s\0' "$2"; }
drop() {
  ! linked "$2" "$3" && exists "$2/$3" || return 0
  if holds "$2/$3" "$4"; then mv "$2/$3" "$work/old/$1"; else printf 'kept %s\0' "$3"; fi
}
enter() { if exists "$1"; then state=present; else state=missing; fi; }
prepare() {
  # In a folder that was just made, nothing can be in the way.
  if [ "$state" = made ] && [ "$6" != link ]; then : >"$work/put/$1"; return; fi
  if linked "$2" "$3"; then echo "$2/$up is a symlink, and davit does not write $3 through it. Move it away." >&2; exit 1; fi
  if [ -d "$2/$3" ] && [ ! -L "$2/$3" ]; then
    find "$2/$3" -depth -type d -exec rmdir {} + 2>/dev/null ||
      { echo "$2/$3 is a folder with untracked files, and the repo now has a file there. Move it away." >&2; exit 1; }
  fi
  if exists "$2/$3"; then
    holds "$2/$3" "$4" || holds "$2/$3" "$5" || save "$2" "$3"
    keep "$2/$3" "$work/old/$1"
    [ -L "$2/$3" ] || [ "$6" = link ] || own_like "$2/$3" "$work/new/$7" 2>/dev/null || printf 'owner %s\0' "$3"
    [ ! -d "$2/$3" ] || rm "$2/$3"
  fi
  if [ "$6" = link ]; then to=$(cat "$work/new/$7"); rm "$work/new/$7"; ln -s -- "$to" "$work/new/$7"; fi
  parent "$2/$3"
  [ "$state" != missing ] || state=made
  : >"$work/put/$1"
}
put() { (into=$1; shift; cd "$work/new"; exec mv -f -- "$@" "$into/"); }
may_unput() {
  [ -e "$2/put/$1" ] || exists "$2/old/$1" || return 0
  may_replace "$3"; may_replace "$2/old/$1"
}
unput() {
  [ -e "$work/put/$1" ] || exists "$work/old/$1" || return 0
  ! linked "$2" "$3" || return 0
  if [ -d "$2/$3" ] && [ ! -L "$2/$3" ]; then find "$2/$3" -depth -type d -exec rmdir {} + 2>/dev/null || return 0; fi
  if exists "$2/$3"; then
    if [ "$2/$3" -ef "$work/old/$1" ]; then rm -f "$work/put/$1" "$work/old/$1"; return 0; fi
    holds "$2/$3" "$4" || save "$2" "$3"
    if [ -d "$2/$3" ] || ! exists "$work/old/$1"; then rm "$2/$3"; fi
  fi
  rm -f "$work/put/$1"
  if exists "$work/old/$1"; then parent "$2/$3"; mv -f "$work/old/$1" "$2/$3"; fi
}
absent() { exists "$1" || printf '%s\0' "$1"; }
show() {
  if [ -f "$2" ] && [ -n "$1" ]; then
    case $(readlink -f "$2") in "$(readlink -f "$1")"/*) ;; *) printf 'outside\0'; return ;; esac
  fi
  if [ -f "$2" ] && [ -r "$2" ]; then printf =; head -c ${limits.textFileBytes + 1} "$2" | base64; fi
  printf '\0'
}
leaves() { exists "$1" || return 0; up=$2; while ! exists "$up"; do up=${'$'}{up%/*}; done
  case $(readlink -f "$up")/ in "$(readlink -f "$1")"/*) ;; *) printf '%s\0' "$2" ;; esac
}`;

/** What must be written or removed to get from one manifest to the next; removals come first. */
export function diffManifests(before: Manifest, after: Manifest, absent: string[], bases: string[]): FileChange[] {
  const change = (path: string): FileChange => {
    const base = bases.find((folder) => isWithin(path, folder)) ?? posix.dirname(path);
    return { base, path: path.slice(base.length).replace(/^\//, ''), from: before[path], to: after[path] };
  };
  const gone = new Set(absent);
  const differs = (path: string): boolean =>
    gone.has(path) || before[path]?.oid !== after[path]?.oid || before[path]?.mode !== after[path]?.mode;
  return [...Object.keys(before).filter((path) => !after[path]), ...Object.keys(after).filter(differs)].map(change);
}

/** Those of `paths` that do not exist. */
export function absentFiles(server: Server, paths: string[]): Promise<string[]> {
  return callWithRights(server, {
    library: LIBRARY,
    checks: paths.map((path) => ['may_see', path]),
    calls: paths.map((path) => ['absent', path]),
    folders: paths.map((path) => posix.dirname(path)),
  });
}

/** Those of `paths` that a symlink leads out of `folder`. */
export function pathsLeaving(server: Server, folder: string, paths: string[]): Promise<string[]> {
  return callWithRights(server, {
    library: LIBRARY,
    checks: paths.map((path) => ['may_see', path]),
    calls: paths.map((path) => ['leaves', folder, path]),
    folders: [folder],
  });
}

/** Makes those of the folders that are missing. */
export async function makeFolders(server: Server, paths: string[]): Promise<void> {
  const state = server.path('state');
  await callWithRights(server, {
    library: LIBRARY,
    checks: paths.map((path) => ['may_make', path]),
    calls: [['use', state, ''], ...paths.map((path) => ['provide', path])],
    folders: [state, ...paths],
    writes: paths.join(),
  });
}

/**
 * Reads small files. One under `folder` must really be there, and not behind a symlink that leads out.
 * Only those are read with more rights than the server's user has.
 */
export async function readFiles(server: Server, folder: string, paths: string[]): Promise<(Buffer | undefined)[]> {
  const inside = paths.filter((path) => isWithin(path, folder));
  const outside = paths.filter((path) => !isWithin(path, folder));
  const checks = inside.map((path) => ['may_read', path]);
  const [own, others] = await Promise.all([
    inside.length > 0
      ? callWithRights(server, {
          library: LIBRARY,
          checks,
          calls: inside.map((path) => ['show', folder, path]),
          folders: [folder],
        })
      : [],
    outside.length > 0
      ? server.call(
          LIBRARY,
          outside.map((path) => ['show', '', path]),
        )
      : [],
  ]);
  const answers = paths.map((path) => (isWithin(path, folder) ? own : others).shift());
  return answers.map((answer, index) => {
    if (answer === 'outside')
      throw new DavitError(`${paths[index]} is a symlink out of the app's folder. Put the file itself there.`);
    return answer ? Buffer.from(answer.slice(1), 'base64') : undefined;
  });
}

/** One batch of changes, with the folder that holds what is needed to take it back. */
export interface FileSwap {
  work: string;
  /** Where files that someone else changed are saved. */
  aside: string;
  changes: FileChange[];
}

/** Where each change is staged: under its own name, in a folder for each that it goes to. One `mv` then serves many. */
function stagedNames(changes: FileChange[]): string[] {
  const numbers = new Map<string, number>();
  return changes.map((change) => {
    const folder = folderOf(change);
    if (!numbers.has(folder)) numbers.set(folder, numbers.size);
    return `${numbers.get(folder)}/${posix.basename(change.path)}`;
  });
}

function folderOf({ base, path }: FileChange): string {
  return posix.dirname(`${base}/${path}`);
}

/** Ships the new files. Nothing in the app's folder changes yet. */
export async function stageFiles(
  server: Server,
  { work, changes }: FileSwap,
  read: (oid: string) => Promise<Buffer>,
): Promise<void> {
  const names = stagedNames(changes);
  async function* entries(): AsyncGenerator<ArchiveEntry> {
    for (const [index, { to }] of changes.entries()) {
      if (to)
        yield {
          name: names[index] as string,
          content: await read(to.oid),
          mode: to.mode === 'link' ? 0o600 : Number.parseInt(to.mode, 8),
        };
    }
  }
  const script = 'rm -rf "$1"; mkdir -p "$1/new" "$1/old" "$1/put"; chmod 700 "$1"; tar -xmopf - -C "$1/new"';
  if (changes.some((change) => change.to)) await server.sh(script, [work], archive(entries()));
  else await server.sh('rm -rf "$1"; mkdir -p "$1/old" "$1/put"', [work]);
}

function describeNotes(notes: string[], aside: string): string[] {
  return notes.map((note) => {
    const path = note.slice(note.indexOf(' ') + 1);
    if (note.startsWith('kept')) return `${path} left the repo but was changed on the server, so it stays.`;
    if (note.startsWith('owner')) return `${path} could not keep its owner. Run chown on it again.`;
    return `${path} was changed on the server. That version is saved as ${aside}/${path}`;
  });
}

async function changeFiles(
  server: Server,
  { work, aside, changes }: FileSwap,
  checks: string[][],
  calls: string[][],
): Promise<string[]> {
  const notes = await callWithRights(server, {
    library: LIBRARY,
    checks,
    calls: [['use', work, aside], ...calls],
    // The root as a whole, since files move between its folders by rename.
    folders: unique([server.path(), work, aside, ...changes.map(({ base }) => base)]),
    writes: work,
  });
  return describeNotes(notes, aside);
}

/** Puts the staged files in place, and returns what the user should know. */
export function swapFiles(server: Server, swap: FileSwap, due = new Set(swap.changes)): Promise<string[]> {
  const names = stagedNames(swap.changes);
  const calls: string[][] = [];
  let put: string[] = [];
  for (const [index, change] of swap.changes.entries()) {
    if (!due.has(change)) continue;
    const { base, path, from, to } = change;
    const subject = [String(index), base, path, from?.oid ?? ''];
    if (!to) {
      calls.push(['drop', ...subject]);
      continue;
    }
    if (put[1] !== folderOf(change) || put.length > FILES_IN_ONE_MOVE) {
      if (put.length > 0) calls.push(put);
      calls.push(['enter', folderOf(change)]);
      put = ['put', folderOf(change)];
    }
    calls.push(['prepare', ...subject, to.oid, to.mode, names[index] as string]);
    put.push(names[index] as string);
  }
  if (put.length > 0) calls.push(put);
  const checks = [...due].map(({ base, path }) => ['may_replace', `${base}/${path}`]);
  return changeFiles(server, swap, checks, calls);
}

/** Takes back a swap, however far it got. Safe to repeat. */
export async function unswapFiles(server: Server, swap: FileSwap): Promise<string[]> {
  const { work, aside, changes } = swap;
  if (changes.length === 0) return [];
  const checks = changes.map(({ base, path }, index) => ['may_unput', String(index), work, `${base}/${path}`]);
  const calls = changes
    .map(({ base, path, to }, index) => ['unput', String(index), base, path, to?.oid ?? ''])
    .reverse();
  await endWrites(server, work);
  return changeFiles(server, { ...swap, aside: `${aside}-undone` }, checks, calls);
}
