import { writeFileSync } from 'node:fs';
import { mkdir, readFile, rm, rmdir, symlink, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { type RepoPart, SYMLINK, type Tree } from './tree.js';

const SMALL_BYTES = 65_536;

function submodulePaths({ submodules }: RepoPart): string[] {
  return [...submodules.values()].flatMap((part) => [part.path, ...submodulePaths(part)]);
}

/**
 * Makes `folder` hold exactly the tree's files under `paths`. Unchanged files are left alone,
 * which lets BuildKit send only what changed. What `checkOutHistory` added goes, unless `keepHistory` is set.
 */
export async function checkOut(tree: Tree, paths: string[], folder: string, keepHistory = false): Promise<void> {
  const index = `${folder}.json`;
  const wanted = new Map(paths.flatMap((path) => tree.under(path)));
  const versions = new Map([...wanted].map(([path, { mode, oid }]) => [path, mode + oid]));
  // A submodule's `.git` is a file. Listed in the index, it is cleared away by the next run.
  for (const path of keepHistory ? submodulePaths(tree.top) : [])
    if (tree.under(path).some(([name]) => name !== path && wanted.has(name))) versions.set(`${path}/.git`, 'link');
  const present = new Map<string, string>(
    await readFile(index, 'utf8')
      .then(JSON.parse)
      .catch(() => []),
  );
  // Without an index, as after a crash part way, nothing in the folder can be trusted.
  await rm(present.size === 0 ? folder : index, { recursive: true, force: true });
  if (!keepHistory) await rm(join(folder, '.git'), { recursive: true, force: true });
  for (const [path, version] of present) {
    if (versions.get(path) === version && wanted.has(path)) continue;
    await rm(join(folder, path), { force: true });
    let up = dirname(path);
    while (
      up !== '.' &&
      (await rmdir(join(folder, up)).then(
        () => true,
        () => false,
      ))
    )
      up = dirname(up);
  }
  const changed = [...wanted].filter(([path]) => present.get(path) !== versions.get(path));
  const read = tree.reader(changed.map(([, entry]) => entry));
  for (const parent of new Set(['.', ...changed.map(([path]) => dirname(path))]))
    await mkdir(join(folder, parent), { recursive: true });
  for (const [index, [path, { mode, oid }]] of changed.entries()) {
    const [file, content] = [join(folder, path), await read(oid)];
    const options = { mode: mode === '100755' ? 0o755 : 0o644, flag: 'wx' };
    if (mode === SYMLINK) await symlink(content, file);
    else if (content.length > SMALL_BYTES) await writeFile(file, content, options);
    // A small file is written in less time than handing it to another thread takes.
    else writeFileSync(file, content, options);
    if (index % 100 === 99) await setImmediate();
  }
  await writeFile(index, JSON.stringify([...versions]));
}
