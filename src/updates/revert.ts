import type { Edits } from '../git/commit.js';
import type { Mirror } from '../git/mirror.js';
import { rawText } from './raw-text.js';

/**
 * Puts back the lines that an update changed, in a file that may have changed since. Git's own merge would give up
 * where a neighbouring line was edited. A line that is no longer as davit left it is a person's, and stays.
 */
export function revertLines(before: Buffer, after: Buffer, now: Buffer): Buffer {
  const { text, toBytes } = rawText(now);
  const [old, updated] = [before, after].map((bytes) => rawText(bytes).text.split('\n')) as [string[], string[]];
  const lines = text.split('\n');
  const placesOf = (line: string, all: string[]): number[] => all.flatMap((each, at) => (each === line ? at : []));
  const reverted = [...lines];
  for (const [index, line] of updated.entries()) {
    if (line === old[index]) continue;
    const [then, present] = [placesOf(line, updated), placesOf(line, lines)];
    const allWereChanged = then.every((at) => old[at] === old[index]);
    // Equal lines are told apart by their order, as long as none came or went.
    const own = then.length === present.length ? present.slice(then.indexOf(index)).slice(0, 1) : [];
    for (const at of allWereChanged ? present : own) reverted[at] = old[index] ?? line;
  }
  return toBytes(reverted.join('\n'));
}

/** The edits that take an update's commit back, on top of `head`. */
export async function revertEdits(mirror: Mirror, commit: string, head: string): Promise<Edits> {
  const [before, after, now] = await Promise.all(
    [`${commit}^`, commit, head].map(async (each) => new Map(await mirror.list(each))),
  );
  const edits: Edits = new Map();
  for (const [path, { oid }] of after ?? []) {
    const [old, present] = [before?.get(path)?.oid, now?.get(path)?.oid];
    if (!old || !present || old === oid) continue;
    const versions = (await mirror.blobs([old, oid, present])) as [Buffer, Buffer, Buffer];
    const reverted = revertLines(...versions);
    if (!reverted.equals(versions[2])) edits.set(path, reverted);
  }
  return edits;
}
