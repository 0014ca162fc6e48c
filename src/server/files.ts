import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import { DavitError } from '../errors/failure.js';
import { limits } from '../limits.js';
import { unique } from '../lists.js';
import { isWithin } from '../names/path.js';
import { shellProgram } from '../package/files.js';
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
/** One more than is allowed, so that a file over the limit is noticed. */
const MOST_SHOWN = String(limits.textFileBytes + 1);

/** The files at or under these paths, in order. */
export function filesUnder(manifest: Manifest, paths: string[]): [string, FileVersion][] {
  if (paths.length === 0) return [];
  const names = Object.keys(manifest).filter((name) => paths.some((path) => isWithin(name, path)));
  return names.sort().map((name) => [name, manifest[name] as FileVersion]);
}

/** What must be written or removed to get from one manifest to the next; removals come first. */
export function diffManifests(before: Manifest, after: Manifest, absent: string[], bases: string[]): FileChange[] {
  const change = (path: string): FileChange => {
    const base = bases.find((folder) => isWithin(path, folder)) ?? posix.dirname(path);
    return { base, path: path.slice(base.length).replace(/^\//, ''), from: before[path], to: after[path] };
  };
  const gone = new Set(absent);
  const differs = (path: string): boolean => {
    const [was, now] = [before[path], after[path]];
    return was?.oid !== now?.oid || was?.mode !== now?.mode || gone.has(path);
  };
  return [...Object.keys(before).filter((path) => !after[path]), ...Object.keys(after).filter(differs)].map(change);
}

/** Those of `paths` that do not exist. */
export function absentFiles(server: Server, paths: string[]): Promise<string[]> {
  return callWithRights(server, {
    library: shellProgram('files'),
    checks: paths.map((path) => ['may_see', path]),
    calls: paths.map((path) => ['absent', path]),
    folders: paths.map((path) => posix.dirname(path)),
  });
}

/** Those of `paths` that a symlink leads out of `folder`. */
export function pathsLeaving(server: Server, folder: string, paths: string[]): Promise<string[]> {
  return callWithRights(server, {
    library: shellProgram('files'),
    checks: paths.map((path) => ['may_see', path]),
    calls: paths.map((path) => ['leaves', folder, path]),
    folders: [folder],
  });
}

/** Makes those of the folders that are missing. */
export async function makeFolders(server: Server, paths: string[]): Promise<void> {
  const state = server.path('state');
  await callWithRights(server, {
    library: shellProgram('files'),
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
          library: shellProgram('files'),
          checks,
          calls: inside.map((path) => ['show', folder, path, MOST_SHOWN]),
          folders: [folder],
        })
      : [],
    outside.length > 0
      ? server.call(
          shellProgram('files'),
          outside.map((path) => ['show', '', path, MOST_SHOWN]),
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
    library: shellProgram('files'),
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

function undoingCalls(changes: FileChange[]): string[][] {
  const calls = changes.map(({ base, path, to }, index) => ['unput', String(index), base, path, to?.oid ?? '']);
  return [['read_batches'], ...calls.reverse(), ['end_batches']];
}

/** `unswapFiles` as calls, for a shell that has the functions for files. */
export function unswapCalls({ work, aside, changes }: FileSwap): string[][] {
  return changes.length > 0 ? [['use', work, `${aside}-undone`], ...undoingCalls(changes)] : [];
}

/** Takes back a swap, however far it got. Safe to repeat. */
export async function unswapFiles(server: Server, swap: FileSwap): Promise<string[]> {
  const { work, aside, changes } = swap;
  if (changes.length === 0) return [];
  const checks = changes.map(({ base, path }, index) => ['may_unput', String(index), work, `${base}/${path}`]);
  await endWrites(server, work);
  return changeFiles(server, { ...swap, aside: `${aside}-undone` }, checks, undoingCalls(changes));
}
