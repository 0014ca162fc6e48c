import { relocate } from '../../backup/app-data.js';
import { arrivalRecord, arrived, makeWay } from '../../backup/arrival.js';
import { restoreCertificates } from '../../backup/server-part.js';
import { backupSource, type OpenedBackup, openBackup, restorePath } from '../../backup/source.js';
import { checkpointSource, type DataSource, overwrite } from '../../data/put-back.js';
import { DavitError } from '../../errors/failure.js';
import { type Checkpoint, copyId, readCheckpoints } from '../../host/checkpoints.js';
import type { HostedApp } from '../../host/hosted-app.js';
import type { AppRecord } from '../../host/record.js';
import { type ReleaseRequest, requestFor } from '../../release/request.js';
import { backupLogOf, noteBackups } from '../../store/backup-log.js';
import { openApp, type RunningJob, targetOf } from '../job.js';
import { makeLive, wentLive } from '../releasing/make-live.js';

/** A backup or a checkpoint, as a restore sees either. */
interface Copy {
  id: string;
  commit: string;
  record: AppRecord;
  root: string;
  sourceFor(record: AppRecord): DataSource;
}

function ofBackup(opened: OpenedBackup, root: string): Copy {
  const { backup, contents } = opened;
  const mounts = [...contents.frozen, ...contents.live];
  return {
    ...backup,
    ...contents,
    sourceFor: (record) => backupSource(opened, relocate(mounts, contents, { record, root })),
  };
}

function ofCheckpoint(checkpoint: Checkpoint, record: AppRecord, root: string): Copy {
  return { ...checkpoint, record, root, sourceFor: () => checkpointSource(checkpoint) };
}

async function findCopy({ agent, job }: RunningJob, { host, stored }: HostedApp): Promise<Copy> {
  const { copy: id } = job.options;
  const { root } = host.profile;
  const checkpoint =
    id && (await readCheckpoints(host, job.subject)).checkpoints.find((each) => each.id.startsWith(id));
  if (checkpoint && stored) return ofCheckpoint(checkpoint, stored, root);
  const opened = await openBackup(host, job.subject, id);
  const target = { app: job.subject, profile: job.profile };
  if (!backupLogOf(agent.store, target).last)
    noteBackups(agent.store, target, { last: { at: opened.backup.at, bytes: opened.backup.bytes } });
  return ofBackup(opened, root);
}

/** It runs the commit that the copy was made with, and stays there as after a rollback. */
async function requestOf(running: RunningJob, { commit, record }: Copy): Promise<ReleaseRequest> {
  const target = targetOf(running);
  const request = await requestFor(
    running.agent.config,
    { ...target, folder: record.source.folder },
    commit,
    running.signal,
  );
  return { ...request, pinnedOver: commit === target.head ? undefined : target.head };
}

async function restoreInPlace(running: RunningJob, hosted: HostedApp, live: AppRecord, copy: Copy): Promise<void> {
  const { host } = hosted;
  const restore = live.kept.find(({ commit }) => commit === copy.commit);
  const request = { ...(await requestOf(running, copy)), restore, replacement: copy.sourceFor(live) };
  const { attempt } = await makeLive(running, hosted, request, 'rollback');
  const kept = (await readCheckpoints(host, live.app)).checkpoints.find((each) => each.attempt === attempt);
  if (kept) running.progress.info(`\`davit restore ${live.app} ${copyId(kept)}\` undoes this.`);
}

/** The data comes first, as its files may be needed to read the app: a `.env` that was placed by hand. */
async function restoreAnew(running: RunningJob, vacant: HostedApp, copy: Copy): Promise<void> {
  const { host, stored } = vacant;
  const { progress } = running;
  const request = await requestOf(running, copy);
  let hosted = vacant;
  // A job that had to wait for another app has done this already.
  if (stored?.arriving?.from !== copy.id || !stored.arriving.isWhole) {
    const record = arrivalRecord(vacant, copy, copy.id);
    const source = copy.sourceFor(record);
    const mounts = await makeWay(vacant, record, source.mounts, progress);
    progress.info(`Restoring ${mounts.map(({ name }) => name).join(', ')} from ${source.description}`);
    await overwrite(host.server, record, source, mounts, progress);
    hosted = await arrived(vacant, record);
  }
  await makeLive(running, hosted, request, 'deploy');
}

async function restoreServer({ agent, job, progress, backup }: RunningJob): Promise<void> {
  const host = agent.host(job.profile);
  await backup?.interrupt();
  await host.open();
  if ((await host.records.all()).length > 0)
    return progress.info('Apps run here, so the proxy keeps its certificates.');
  if (await restoreCertificates(host, progress)) progress.info("Restored the proxy's certificates.");
}

/** Restores one app, or one path of it; with no subject, the server's own part. */
export async function restore(running: RunningJob): Promise<void> {
  const { agent, job, progress } = running;
  const { copy: id, path, to } = job.options;
  if (!job.subject) return restoreServer(running);
  const hosted = await openApp(running);
  const { host, live } = hosted;
  if (path && to) {
    const place = await restorePath(host, await openBackup(host, job.subject, id), path, to, progress);
    return progress.info(`Restored to ${place} on ${job.profile}.`);
  }
  const target = targetOf(running);
  if (wentLive(running, target, live)) return;
  if (target.gone && !live) throw new DavitError(`${target.app} cannot run on ${job.profile}: ${target.gone}.`);
  const copy = await findCopy(running, hosted);
  await (live ? restoreInPlace(running, hosted, live, copy) : restoreAnew(running, hosted, copy));
  // An earlier deploy may have been refused for want of this.
  if (target.tried?.error && !live) agent.store.targets.update(target, { tried: undefined });
}
