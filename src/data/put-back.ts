import { posix } from 'node:path';
import { messageOf } from '../errors/failure.js';
import { formatTime } from '../formats/time.js';
import type { Checkpoint, DataMount } from '../host/checkpoints.js';
import { isWithin } from '../names/path.js';
import { LABEL } from '../server/containers.js';
import { requireInsideFences } from '../server/fences.js';
import { type FileSwap, makeFolders } from '../server/files.js';
import type { Server } from '../server/server.js';
import type { Progress } from '../store/progress.js';
import { Copier, excludes, walk } from './copier.js';
import type { DataHelper, HelperOptions } from './helper.js';
import { clearChanged, LAYERS, LEAVE_UNCHANGED, mountsInBase } from './layers.js';
import { existingMounts } from './survey.js';

/** A copy of an app's data that can take the place of what is there. */
export interface DataSource {
  /** As in "the data is from …". */
  description: string;
  at: number;
  mounts: DataMount[];
  /** What the helper needs to reach it. */
  access?: Pick<HelperOptions, 'extra'> & { library: string };
  /** Writes these of its mounts, which the helper has. */
  write(helper: DataHelper, mounts: DataMount[], progress: Progress): Promise<void>;
}

/** The arguments that have restic restore just these of a snapshot's mounts. */
export function restoreArguments(id: string, all: DataMount[], mounts: DataMount[]): string[] {
  const others = all.filter(({ name }) => !mounts.some((mount) => mount.name === name));
  // Patterns start at the folder that is restored. What they match is not deleted either.
  const patterns = excludes(mounts, others).map((option) => option.replace('=/data/', '=/'));
  return ['restore', `${id}:/data`, '--json', '--no-lock', '--target=/data', '--delete', '--sparse', ...patterns];
}

export function checkpointSource({ id, base, at, mounts: all }: Checkpoint): DataSource {
  return {
    description: `the checkpoint ${id.slice(0, 8)} of ${formatTime(at)}`,
    at,
    mounts: all,
    access: { library: LAYERS },
    async write(helper: DataHelper, mounts: DataMount[], progress: Progress): Promise<void> {
      const restore = async (argv: string[]): Promise<void> => {
        await helper.require(['followed', 'here', ...argv], progress, 'Putting its data back', 0);
      };
      if (!base) return restore(restoreArguments(id, all, mounts));
      const layered = await mountsInBase(helper, id, mounts);
      if (layered.length > 0) {
        await restore(restoreArguments(base, all, layered));
        await clearChanged(helper, layered);
      }
      await restore([...restoreArguments(id, all, mounts), LEAVE_UNCHANGED]);
    },
  };
}

/** Tracked files that a release changes are the swap's to put in place and take back. */
export function withoutSwapped(mounts: DataMount[], { changes }: FileSwap): DataMount[] {
  const swapped = changes.filter(({ from }) => from).map(({ base, path }) => `${base}/${path}`);
  return mounts
    .filter(({ source }) => !swapped.includes(source))
    .map((mount) => {
      const inside = swapped.filter((path) => mount.type === 'bind' && isWithin(path, mount.source));
      return { ...mount, skip: [...mount.skip, ...inside.map((path) => posix.relative(mount.source, path))] };
    });
}

async function provideMounts(server: Server, project: string, mounts: DataMount[]): Promise<void> {
  const existing = await existingMounts(server, mounts);
  for (const { type, source, isFile } of mounts.filter((mount) => !existing.includes(mount))) {
    // With these, Compose and `davit remove --volumes` know it as the project's.
    const Labels = source.startsWith(`${project}_`)
      ? { [LABEL.project]: project, [LABEL.volume]: source.slice(project.length + 1) }
      : undefined;
    if (type === 'volume') await server.docker.createVolume({ Name: source, Labels });
    else await makeFolders(server, [isFile ? posix.dirname(source) : source]);
    if (type === 'bind' && isFile) await server.sh(': >>"$1"', [source]);
  }
}

/** Makes the mounts just what they are in `source`. Nothing may use them meanwhile. Safe to repeat. */
export async function overwrite(
  server: Server,
  { app, project }: { app: string; project: string },
  source: DataSource,
  mounts: DataMount[],
  progress: Progress,
): Promise<void> {
  if (mounts.length === 0) return;
  const paths = mounts.filter(({ type }) => type === 'bind').map(({ source: path }) => path);
  await requireInsideFences(server, app, paths);
  await provideMounts(server, project, mounts);
  const { extra, library } = source.access ?? {};
  const { helper } = await Copier.open(server, app, { mounts, writable: true, extra }, library);
  const folders = mounts.filter(({ isFile }) => !isFile);
  try {
    // restic writes holes only into a file that is new, and leaves zeros in a hard-linked one that it has to change.
    // This also frees room on a full disk.
    for (const mount of folders) await helper.try(['thin_out', String(Math.floor(source.at / 1000)), ...walk(mount)]);
    await source.write(helper, mounts, progress).catch(async (error) => {
      // restic cannot put a link or a pipe in the place of a folder that has files.
      if (!messageOf(error).includes('directory not empty') || folders.length === 0) throw error;
      await helper.run('Its data cannot be cleared', ['empty_out', ...walk(...folders)]);
      await source.write(helper, mounts, progress);
    });
    await helper.run('Its data could not be written to disk', [
      'sh',
      '-c',
      'for each in /data/*; do sync -f "$each" || sync; done',
    ]);
  } finally {
    await helper.close();
  }
}
