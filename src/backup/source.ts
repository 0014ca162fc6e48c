import { posix } from 'node:path';
import { Copier, literal } from '../data/copier.js';
import { type DataHelper, placeOf } from '../data/helper.js';
import { type DataSource, restoreArguments } from '../data/put-back.js';
import { DavitError } from '../errors/failure.js';
import { formatTime } from '../formats/time.js';
import { copyId, type DataMount } from '../host/checkpoints.js';
import type { Host } from '../host/host.js';
import { isWithin } from '../names/path.js';
import { makeFolders } from '../server/files.js';
import type { Progress } from '../store/progress.js';
import type { Backup, Contents } from './catalog.js';
import { readContents, withCatalog } from './catalog.js';
import { type Access, requireRepository } from './repository.js';

/** A backup, with what it takes to restore it. */
export interface OpenedBackup {
  backup: Backup;
  contents: Contents;
  access: Access;
}

/** The app's newest on this profile, or the one with this ID on any. */
export async function openBackup({ server, profile }: Host, app: string, id?: string): Promise<OpenedBackup> {
  const repository = requireRepository(profile);
  const opened = await withCatalog(server, async ({ backups }, helper, access) => {
    const backup = backups.find(
      (each) => each.app === app && (id ? each.id.startsWith(id) : each.profile === profile.name),
    );
    return backup && { backup, access, contents: await readContents(helper, backup) };
  });
  if (opened) return opened;
  throw new DavitError(
    `${repository} has no backup ${id ? `${id} ` : ''}of ${app}. \`davit backups\` lists those that there are.`,
  );
}

function partsOf({ backup, contents }: OpenedBackup): [id: string, mounts: DataMount[]][] {
  return [
    [backup.id, contents.frozen],
    [backup.live ?? '', contents.live],
  ];
}

/** `mounts` are the backup's, where they belong now. */
export function backupSource(opened: OpenedBackup, mounts: DataMount[]): DataSource {
  const { backup, access } = opened;
  return {
    description: `the backup ${copyId(backup)} of ${formatTime(backup.at)}`,
    at: backup.at,
    mounts,
    access,
    async write(helper: DataHelper, wanted: DataMount[], progress: Progress): Promise<void> {
      for (const [id, own] of partsOf(opened)) {
        const due = wanted.filter(({ name }) => own.some((each) => each.name === name));
        // Each snapshot lacks the other's mounts, which restic would delete.
        if (due.length > 0)
          await helper.require(['followed', 'there', ...restoreArguments(id, mounts, due)], progress, 'Restoring', 0);
      }
    },
  };
}

/** Where a path is in a backup. It is given as in the app's folder, on the server, in a container, or as `volume/path`. */
export function findPath(opened: OpenedBackup, path: string): { id: string; place: string } {
  const { folder, project } = opened.contents.record;
  const meanings = partsOf(opened).flatMap(([id, mounts]) =>
    mounts.flatMap((mount) => {
      const { type, source, target } = mount;
      const bases = type === 'bind' ? [source] : [source, source.replace(`${project}_`, '')];
      const given = type === 'bind' ? posix.resolve(folder, path) : posix.normalize(path);
      const pairs = [
        ...bases.map((base) => [base, given]),
        ...(target && path.startsWith('/') ? [[target, posix.normalize(path)]] : []),
      ];
      return pairs
        .filter(([base = '', whole = '']) => isWithin(whole, base))
        .map(([base = '', whole = '']) => ({ id, mount, rest: posix.relative(base, whole) }));
    }),
  );
  const [best] = meanings.sort((a, b) => a.rest.length - b.rest.length);
  if (best) return { id: best.id, place: posix.join(placeOf(best.mount), best.rest) };
  const names = partsOf(opened).flatMap(([, mounts]) => mounts.map(({ name }) => name));
  throw new DavitError(`${path} is not in the backup, which has ${names.join(', ')}.`);
}

/** Writes one file or folder of a backup into a folder on the server, and overwrites nothing. Returns where it is. */
export async function restorePath(
  { server }: Host,
  opened: OpenedBackup,
  path: string,
  folder: string,
  progress: Progress,
): Promise<string> {
  const { id, place } = findPath(opened, path);
  const { extra, library } = opened.access;
  const name = posix.basename(posix.resolve(opened.contents.record.folder, path));
  await makeFolders(server, [folder]);
  const Mounts = [...(extra?.Mounts ?? []), { Type: 'bind' as const, Source: folder, Target: '/out' }];
  const { helper } = await Copier.open(server, opened.backup.app, { mounts: [], extra: { ...extra, Mounts } }, library);
  try {
    if ((await helper.try(['ls', '-d', `/out/${name}`])).code === 0)
      throw new DavitError(`${folder} already has ${name}. Name another folder.`);
    const scratch = (
      await helper.run('The folder cannot be written', ['mktemp', '-d', '/out/.restoring-XXXXXX'])
    ).trim();
    const argv = [
      'restore',
      '--json',
      '--no-lock',
      '--sparse',
      `${id}:${posix.dirname(place)}`,
      `--target=${scratch}`,
      `--include=/${literal(posix.basename(place))}`,
    ];
    try {
      await helper.require(['followed', 'there', ...argv], progress, 'Restoring', 0);
      if ((await helper.try(['mv', `${scratch}/${posix.basename(place)}`, `/out/${name}`])).code !== 0)
        throw new DavitError(`The backup has no ${path}. Check the path, or name an older backup.`);
    } finally {
      await helper.try(['rm', '-rf', scratch]);
    }
    return posix.join(folder, name);
  } finally {
    await helper.close();
  }
}
