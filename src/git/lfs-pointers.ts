import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Mirror, TreeEntry } from './mirror.js';

const POINTER =
  /^\s*version https:\/\/(?:git-lfs|hawser)\.github\.com\/spec\/v1\r?\noid sha256:([0-9a-f]{64})\r?\nsize (\d+)\s*$/;
/** git-lfs takes no larger file for a pointer. */
const POINTER_BYTES = 1024;
const REMEMBERED = 10_000;

/** A file whose content is in Git LFS. */
export interface Pointer {
  /** In its own repo, which may be a submodule. */
  path: string;
  entry: TreeEntry;
  sha256: string;
  size: number;
}

/** Blobs of .gitattributes that do not mention LFS, so that a repo without it is asked only once. */
const plainAttributes = new Set<string>();

async function mentionsLfs(mirror: Mirror, files: [string, TreeEntry][]): Promise<boolean> {
  const oids = files
    .filter(([path, { oid }]) => /(^|\/)\.gitattributes$/.test(path) && !plainAttributes.has(oid))
    .map(([, { oid }]) => oid);
  if (oids.length === 0) return false;
  if ((await mirror.blobs(oids)).some((text) => text.includes('filter=lfs'))) return true;
  if (plainAttributes.size > REMEMBERED) plainAttributes.clear();
  for (const oid of oids) plainAttributes.add(oid);
  return false;
}

/** Asks git, which knows macros and nested files. Before 2.40 it reads attributes only from an index. */
async function filteredByLfs(mirror: Mirror, commit: string, paths: string[]): Promise<Set<string>> {
  const scratch = await mkdtemp(join(tmpdir(), 'davit-index-'));
  try {
    const env = { GIT_INDEX_FILE: join(scratch, 'index') };
    await mirror.read(['read-tree', commit], '', { env });
    const answer = await mirror.read(['check-attr', '--cached', '-z', '--stdin', 'filter'], paths.join('\0'), { env });
    const fields = answer.toString().split('\0');
    return new Set(paths.filter((_path, index) => fields[index * 3 + 2] === 'lfs'));
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
}

/** The files that a clone would replace: those that have the attribute, and hold a pointer. */
export async function findPointers(mirror: Mirror, commit: string, listing: [string, TreeEntry][]): Promise<Pointer[]> {
  const files = listing.filter(([, { mode }]) => mode.startsWith('100'));
  if (!(await mentionsLfs(mirror, files))) return [];
  const small = files.filter(([, { size }]) => size > 0 && size < POINTER_BYTES);
  const filtered = await filteredByLfs(
    mirror,
    commit,
    small.map(([path]) => path),
  );
  const candidates = small.filter(([path]) => filtered.has(path));
  const texts = candidates.length > 0 ? await mirror.blobs(candidates.map(([, { oid }]) => oid)) : [];
  return candidates.flatMap(([path, entry], index) => {
    const [, sha256, size] = POINTER.exec(String(texts[index])) ?? [];
    return sha256 ? { path, entry, sha256, size: Number(size) } : [];
  });
}
