import type { Copier, Snapshot } from '../data/copier.js';
import { CopyDisturbed, thaw, whileFrozen } from '../data/freeze.js';
import { DavitError, messageOf, Outage } from '../errors/failure.js';
import { type DataMount, readCheckpoints, saveCheckpoints, snapshotsOf } from '../host/checkpoints.js';
import type { Host } from '../host/host.js';
import { journalFor } from '../host/journal.js';
import { observeProject } from '../host/observe.js';
import type { AppRecord } from '../host/record.js';
import { Watchdog } from '../host/watchdog.js';
import { newAttempt } from '../plan/plan.js';
import type { Progress } from '../store/progress.js';
import { Staging } from './staging.js';
import { upload } from './upload.js';

/** The mounts of a backup that are copied while their writers stand still. The copier has chosen them. */
export interface FrozenPart {
  host: Host;
  record: AppRecord;
  copier: Copier;
  mounts: DataMount[];
  progress: Progress;
}

interface Taken extends Snapshot {
  at: number;
}

/** Its ID is the one in the repository. */
interface Uploaded extends Taken {
  scraps: string[];
}

/** The journal has the next start thaw them, if this one is cut off. */
async function takeFrozen({ host, record, copier, mounts, progress }: FrozenPart): Promise<Taken> {
  const { app, project } = record;
  const paused = (await observeProject(host.server, project))
    .filter(({ state }) => state === 'paused')
    .map(({ id }) => id);
  await host.records.amend(journalFor('backup', app, newAttempt(), { data: { project, paused, undoable: [] } }));
  const watchdog = new Watchdog(host, app, progress);
  try {
    const freeze = { host, live: record, project, mounts, watchdog };
    return await whileFrozen(freeze, async () => ({ at: Date.now(), ...(await copier.inTime(copier.take())) }));
  } finally {
    await thaw(host.server, project, paused).finally(() => watchdog.close());
    await host.records.end(app, record.attempt);
  }
}

/** The first pass stays, so that the next backup or checkpoint reads only what has changed. */
async function dropLocalCopy({ host, record, copier }: FrozenPart): Promise<void> {
  const list = await readCheckpoints(host, record.app);
  await copier.helper.run('Its local copy could not be removed', ['keep_only', ...snapshotsOf(list.checkpoints)]);
  await saveCheckpoints(host, { ...list, diskBytes: await copier.diskBytes() });
}

async function throughLocalCopy(part: FrozenPart): Promise<Taken> {
  const { copier, progress } = part;
  try {
    await copier.warm(progress);
    const taken = await takeFrozen(part);
    return { ...taken, id: await upload(copier, taken, progress) };
  } finally {
    // The next copy clears up after a helper that was ended.
    if (copier.helper.isOpen) await dropLocalCopy(part).catch((error) => progress.warn(messageOf(error)));
  }
}

/** None where this way fails but for an outage, as when restic's cache lacks a part in a repository that servers share. */
async function throughStaging(part: FrozenPart, staging: Staging, sentAhead: string): Promise<Taken | undefined> {
  const { copier, progress } = part;
  try {
    await staging.open(sentAhead);
    const taken = await takeFrozen(part);
    const id = await upload(copier, taken, progress);
    await staging.noteFinished(id);
    return { ...taken, id };
  } catch (error) {
    if (!(error instanceof DavitError) || error instanceof Outage || error instanceof CopyDisturbed) throw error;
    progress.info(`Copying all of it on the server first. ${messageOf(error)}`);
    return undefined;
  } finally {
    if (copier.helper.isOpen) await staging.close().catch((error) => progress.warn(messageOf(error)));
  }
}

/** `aheadOptions` are restic's for a pass that is sent ahead, and `last` is the app's newest backup. */
export async function backUpFrozen(part: FrozenPart, aheadOptions: string[], last?: string): Promise<Uploaded> {
  const staging = new Staging(part.copier, part.record.app, part.mounts);
  if (!(await staging.suits())) return { ...(await throughLocalCopy(part)), scraps: [] };
  const sentAhead = await staging.sendAhead(last, aheadOptions, part.progress);
  const taken = (await throughStaging(part, staging, sentAhead)) ?? (await throughLocalCopy(part));
  return { ...taken, scraps: [sentAhead] };
}
