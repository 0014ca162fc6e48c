import { otherWriter } from '../data/mounts.js';
import { keepIdleData } from '../data/undo.js';
import { DavitError } from '../errors/failure.js';
import { copyId, type DataMount, NO_RELEASE, readCheckpoints } from '../host/checkpoints.js';
import type { HostedApp } from '../host/hosted-app.js';
import { observe } from '../host/observe.js';
import type { AppRecord } from '../host/record.js';
import { newAttempt } from '../plan/plan.js';
import type { Progress } from '../store/progress.js';
import { relocatePath, type Whereabouts } from './app-data.js';

// An app's data comes to a server where the app does not run: from a backup, or from another server.

/** The record from which its first release there learns its project, folder, volumes and sites. */
export function arrivalRecord(
  { host, stored }: HostedApp,
  from: Whereabouts,
  source: string,
  project = from.record.project,
): AppRecord {
  const { record } = from;
  const services = Object.entries(record.services).map(([name, service]) => [
    name,
    { ...service, containers: [], network: undefined },
  ]);
  return {
    ...record,
    project: stored?.project ?? project,
    folder: stored?.folder ?? relocatePath(record.folder, from, { root: host.profile.root }),
    attempt: stored?.attempt ?? newAttempt(),
    release: Math.max(record.release, stored?.release ?? 0),
    services: Object.fromEntries(services),
    kept: [],
    statics: {},
    watch: undefined,
    stopped: undefined,
    pinnedOver: undefined,
    moved: undefined,
    removed: true,
    arriving: { from: source, isWhole: false },
  };
}

/** Keeps what is in these places now, marks the app as arriving, and returns the mounts that may be written. */
export async function makeWay(
  { host, stored }: HostedApp,
  record: AppRecord,
  mounts: DataMount[],
  progress: Progress,
): Promise<DataMount[]> {
  const { app, project, commit } = record;
  const everything = await observe(host.server);
  if (everything.some((container) => container.project === project && container.running))
    throw new DavitError(
      `Containers of ${project} run on ${host.profile.name}, and davit has no record of them. Run \`davit adopt ${app}\`, or stop them.`,
    );
  const free = mounts.filter((mount) => {
    const other = otherWriter(mount, everything, { ...record, root: host.profile.root });
    if (other) progress.warn(`${mount.name} stays as it is, because ${other} mounts it too`);
    return !other;
  });
  // What an earlier try left is half a copy, and what was there before it is kept already.
  if (!stored?.arriving) {
    const about = {
      release: NO_RELEASE,
      commit: stored?.commit ?? commit,
      attempt: record.attempt,
      stage: 'midway' as const,
      mounts: free,
    };
    const kept = await keepIdleData(host, await readCheckpoints(host, app), about);
    if (kept) progress.info(`What was on ${host.profile.name} is kept in the checkpoint ${copyId(kept)}`);
  }
  await host.records.save(record);
  return free;
}

/** From now on, a release may start on the data. */
export async function arrived({ host, records }: HostedApp, record: AppRecord): Promise<HostedApp> {
  const stored = { ...record, arriving: record.arriving && { ...record.arriving, isWhole: true } };
  await host.records.save(stored);
  return { host, stored, records: [...records.filter(({ app }) => app !== record.app), stored] };
}
