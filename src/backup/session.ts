import { Copier } from '../data/copier.js';
import type { DataHelper } from '../data/helper.js';
import { DavitError, messageOf } from '../errors/failure.js';
import type { DataMount } from '../host/checkpoints.js';
import type { Host } from '../host/host.js';
import type { Progress } from '../store/progress.js';
import { type Backup, type Catalog, readCatalog } from './catalog.js';
import { clearStaleLocks } from './locks.js';
import { openKeyOnce, VIEW } from './master-key.js';
import { accessTo, requireRepository } from './repository.js';
import { expired } from './retention.js';

export interface BackupContext {
  progress: Progress;
  signal: AbortSignal;
  /** Backups have gone to this repository before, so if it is not there, it is no new one. */
  isKnown: boolean;
  /** No other backup follows at once, so this is the time to free what was forgotten. */
  isLast(): boolean;
  /** Whether snapshots were forgotten since space was last freed. */
  unpruned: { get(): boolean; set(value: boolean): void };
}

function refuseMissing({ profile }: Host): never {
  throw new DavitError(
    `${requireRepository(profile)} had backups, and now holds no repository. Check that its disk is mounted. To start a new one there, run \`davit backup --new\`.`,
  );
}

async function create(host: Host, copier: Copier, { isKnown, progress }: BackupContext): Promise<Catalog> {
  if (isKnown) refuseMissing(host);
  await copier.openRepository();
  // With the same chunks as the local copies, a mount that outgrows them is not stored again.
  await copier.helper.run('The repository cannot be made', ['there', 'init', '--copy-chunker-params']);
  progress.info(`Made the repository ${host.profile.backups.repository}. Keep a copy of its password elsewhere.`);
  return { backups: [], strays: [] };
}

/** `scraps` take little space of their own, and are no reason to free it. */
async function forget(helper: DataHelper, ids: string[], scraps: string[], context: BackupContext): Promise<void> {
  const prunes = context.isLast() && (ids.length > 0 || context.unpruned.get());
  if (ids.length + scraps.length > 0) {
    context.unpruned.set(true);
    await helper.run('Old backups could not be removed', [
      ...['followed', 'there'],
      'forget',
      ...ids,
      ...scraps,
      ...(prunes ? ['--prune'] : []),
    ]);
  } else if (prunes) await helper.run('The space of old backups could not be freed', ['followed', 'there', 'prune']);
  if (prunes) context.unpruned.set(false);
}

/** A new backup, and the snapshots that were only a step toward it. */
export interface Made {
  backup: Backup;
  scraps: string[];
}

/** Opens the repository, making it if it is new, has `work` add one backup, and then thins out that app's. */
export async function inRepository(
  host: Host,
  { app, mounts, library = '' }: { app: string; mounts: DataMount[]; library?: string },
  context: BackupContext,
  work: (copier: Copier, earlier: Backup[]) => Promise<Made>,
): Promise<Backup> {
  const { server, profile } = host;
  const access = (await accessTo(server, !context.isKnown)) ?? refuseMissing(host);
  const copier = await Copier.open(
    server,
    app,
    { mounts, extra: access.extra, locks: true, signal: context.signal },
    access.library + VIEW + library,
  );
  try {
    if (access.isPath) await openKeyOnce(copier.helper);
    const { backups, strays } = (await readCatalog(copier.helper)) ?? (await create(host, copier, context));
    await clearStaleLocks(copier.helper);
    const isOwn = (each: Pick<Backup, 'app' | 'profile'>): boolean => each.app === app && each.profile === profile.name;
    const earlier = backups.filter(isOwn);
    const { backup, scraps } = await work(copier, earlier);
    const own = [backup, ...earlier];
    const { keep, timezone } = profile.backups;
    const going = expired(own, keep, timezone).flatMap((index) =>
      [own[index]?.id ?? [], own[index]?.live ?? []].flat(),
    );
    await forget(copier.helper, [...going, ...strays.filter(isOwn).map(({ id }) => id)], scraps, context).catch(
      (error) => context.signal.aborted || context.progress.warn(messageOf(error)),
    );
    return backup;
  } finally {
    await copier.helper.close();
  }
}
