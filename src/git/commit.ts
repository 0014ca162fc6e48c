import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Mirror } from './mirror.js';
import { IDENTITY, plumbing } from './plumbing.js';

/** New contents for files that a commit has, by path. */
export type Edits = Map<string, Buffer>;

/** Makes a commit in the mirror, with no work tree, so no filter or line-ending rule touches a byte. It is on no branch yet. */
export async function commitEdits(mirror: Mirror, parent: string, edits: Edits, message: string): Promise<string> {
  const folder = await mkdtemp(join(tmpdir(), 'davit-index-'));
  const env = { ...IDENTITY, GIT_INDEX_FILE: join(folder, 'index') };
  const git = async (args: string[], input?: string | Buffer): Promise<string> =>
    (await plumbing(mirror.folder, args, { env, input })).toString().trim();
  try {
    const entries = new Map(await mirror.list(parent));
    await git(['read-tree', parent]);
    for (const [path, content] of edits) {
      const blob = await git(['hash-object', '-w', '--no-filters', '--stdin'], content);
      await git(['update-index', '-z', '--index-info'], `${entries.get(path)?.mode} ${blob}\t${path}\0`);
    }
    return await git(['commit-tree', await git(['write-tree']), '-p', parent], `${message}\n`);
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

/** Whether davit wrote, and nobody rewrote, each commit that `tip` has and `base` lacks. */
export async function holdsOnlyOwnCommits(mirror: Mirror, base: string, tip: string): Promise<boolean> {
  const people = (await mirror.read(['log', '--format=%ae%n%ce', `${base}..${tip}`])).toString().split('\n');
  return people.slice(0, -1).every((email) => email === IDENTITY.GIT_AUTHOR_EMAIL);
}

/** Whether two commits make the same change at the same place in history. */
export async function areAlike(mirror: Mirror, a: string, b: string): Promise<boolean> {
  const shapeOf = async (commit: string): Promise<string> =>
    (await mirror.read(['log', '-1', '--format=%T %P', commit])).toString();
  return (await shapeOf(a)) === (await shapeOf(b));
}

export function isAncestor(mirror: Mirror, commit: string, of: string): Promise<boolean> {
  return mirror.read(['merge-base', '--is-ancestor', commit, of]).then(
    () => true,
    () => false,
  );
}
