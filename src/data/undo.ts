import { DavitError, messageOf, Outage } from '../errors/failure.js';
import {
  type Checkpoint,
  type CheckpointList,
  copyId,
  type DataMount,
  readCheckpoints,
  saveCheckpoints,
} from '../host/checkpoints.js';
import type { Host } from '../host/host.js';
import type { Journal } from '../host/journal.js';
import type { Progress } from '../store/progress.js';
import { Copier } from './copier.js';
import { checkpointSource, overwrite, withoutSwapped } from './put-back.js';
import { existingMounts, surveyMounts } from './survey.js';

/** Adds a checkpoint of mounts that nothing uses. */
export async function keepIdleData(
  host: Host,
  list: CheckpointList,
  about: Omit<Checkpoint, 'id' | 'at' | 'bytes'>,
): Promise<Checkpoint | undefined> {
  const existing = await existingMounts(host.server, about.mounts);
  if (existing.length === 0) return undefined;
  const copier = await Copier.open(host.server, list.app, { mounts: existing });
  try {
    const { covered, omitted } = await surveyMounts(copier, existing);
    if (omitted[0]) throw new DavitError(`${omitted[0].name} cannot be copied, because ${omitted[0].why}.`);
    await copier.choose(covered);
    const [at, { id, bytes }] = [Date.now(), await copier.take()];
    const checkpoint = { ...about, id, base: undefined, at, bytes, mounts: covered };
    list.checkpoints.unshift(checkpoint);
    list.diskBytes = await copier.diskBytes();
    await saveCheckpoints(host, list);
    return checkpoint;
  } finally {
    await copier.helper.close();
  }
}

async function keepWhatItLeft(
  host: Host,
  list: CheckpointList,
  before: Checkpoint,
  progress: Progress,
): Promise<string> {
  try {
    const left = await keepIdleData(host, list, { ...before, stage: 'failed', held: undefined, displaced: undefined });
    return left ? ` What the failed release left is in the checkpoint ${copyId(left)}.` : '';
  } catch (error) {
    await host.server.connect();
    // No request has written to it, and the app must come back.
    progress.warn(`What the failed release left could not be kept: ${messageOf(error)}`);
    return '';
  }
}

async function adviseOn(host: Host, list: CheckpointList, first: Checkpoint, what: string): Promise<string> {
  first.unused = true;
  // On a full disk, the advice matters more than the mark.
  await saveCheckpoints(host, list).catch(() => {});
  const command =
    first.stage === 'replaced'
      ? `rollback ${list.app} ${first.release} --data`
      : `restore ${list.app} ${copyId(first)}`;
  return `${what} If the release damaged it, \`davit ${command}\` goes back to ${checkpointSource(first).description}, and loses what was written since.`;
}

/**
 * For a release that failed, once its new containers are gone: puts the data back if no request can have written since.
 * `stopWriters` has to stop whatever still writes to those mounts. Returns what the user should know. Safe to repeat.
 */
export async function undoData(
  host: Host,
  journal: Journal,
  progress: Progress,
  stopWriters: (mounts: DataMount[]) => Promise<void>,
): Promise<string | undefined> {
  const { app, attempt, data, swap } = journal;
  if (!data) return undefined;
  const list = await readCheckpoints(host, app);
  const own = list.checkpoints.filter((each) => each.attempt === attempt && each.stage !== 'failed');
  const [last, first] = [own[0], own.at(-1)];
  if (!last || !first || data.isBack) return undefined;
  if (!data.owed && !(last.held && (await host.proxy.control.isPinned(attempt))))
    return adviseOn(host, list, first, 'Its data was not put back, as requests may have written to it meanwhile.');
  const mounts = last.mounts.filter(({ name }) => data.undoable.includes(name));
  await stopWriters(mounts);
  const kept = data.owed || mounts.length === 0 ? '' : await keepWhatItLeft(host, list, { ...last, mounts }, progress);
  const source = checkpointSource(last);
  try {
    await host.records.amend({ ...journal, data: { ...data, owed: last.id } });
    await overwrite(host.server, { app, project: data.project }, source, withoutSwapped(mounts, swap), progress);
    Object.assign(data, { owed: undefined, isBack: true });
    await host.records.amend(journal);
  } catch (error) {
    throw new Outage(`${messageOf(error)}\n${app} stays down until its data is back.`);
  }
  const done = mounts.length > 0 ? `Its data is back as it was at ${source.description}.${kept}` : '';
  const rest = last.mounts.filter((mount) => !mounts.includes(mount)).map(({ name }) => name);
  if (rest.length > 0)
    return adviseOn(
      host,
      list,
      first,
      `${done} ${rest.join(', ')} was not put back, as others may have written to it.`.trim(),
    );
  if (last.displaced) {
    last.displaced = undefined;
    // On a full disk it only counts as an only copy for longer.
    await saveCheckpoints(host, list).catch(() => {});
  }
  return first === last ? done : adviseOn(host, list, first, `${done} What an earlier step did to it stays.`);
}
