import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { pruneCheckpoints } from '../data/prune.js';
import type { Host } from '../host/host.js';
import { observeApp } from '../host/observe.js';
import type { AppRecord } from '../host/record.js';
import { dropSiteNetworks } from '../host/site-network.js';
import { staticFilesOf } from '../host/traffic.js';
import { keepOnlyImages } from '../plan/images/tags.js';
import { freeSpace } from '../release/free-space.js';
import { runtimeOf } from '../runtime/pick.js';
import { unless } from '../server/answers.js';
import { removeContainer } from '../server/containers.js';
import { removeNetwork } from '../server/remove-network.js';
import type { Server } from '../server/server.js';
import { openApp, type RunningJob } from './job.js';
import { halt } from './stop.js';

function madeFor({ profile }: Server, { project }: AppRecord): { filters: { label: string[] } } {
  return { filters: { label: [`${runtimeOf(profile).projectLabel}=${project}`] } };
}

async function removeVolumes({ progress }: RunningJob, { server }: Host, record: AppRecord): Promise<void> {
  const { Volumes } = await server.docker.listVolumes(madeFor(server, record));
  const anonymous = Object.values(record.services).flatMap((service) => service.anonymous.flatMap(Object.values));
  for (const name of new Set([...(Volumes ?? []).map(({ Name }) => Name), ...anonymous])) {
    const inUse = await unless(server.docker.getVolume(name).remove()).then(
      () => false,
      () => true,
    );
    progress.info(
      inUse ? `The volume ${name} is in use by another container, and stays.` : `Deleted the volume ${name}`,
    );
  }
  const { volumesLeft } = runtimeOf(server.profile);
  if (volumesLeft) progress.info(volumesLeft);
}

/** Removes an app's containers, networks, sites and images. Its data stays. */
export async function takeDown(running: RunningJob, host: Host, stored: AppRecord, pinnedOver?: string): Promise<void> {
  const { docker } = host.server;
  // The record stays, so that the app finds its project name, folder and volumes again.
  await halt(running, host, {
    ...stored,
    removed: true,
    stopped: undefined,
    moved: undefined,
    watch: undefined,
    kept: [],
    pinnedOver,
  });
  await Promise.all(
    (await observeApp(host.server, stored.app)).map((container) => removeContainer(host.server, container.id)),
  );
  const networks = await docker.listNetworks(madeFor(host.server, stored));
  for (const { Id } of networks) await removeNetwork(host.server, Id);
  await dropSiteNetworks(host, stored.app);
  await Promise.all([keepOnlyImages(host.server, stored.app, []), staticFilesOf(host, stored.app).prune([])]);
}

export async function remove(running: RunningJob): Promise<void> {
  const { agent, job, progress } = running;
  const id = { app: job.subject, profile: job.profile };
  const target = agent.store.targets.get(id);
  // Its branch or folder came back while this waited.
  if (job.options.ifGone && !target?.gone) return;
  const { host, stored } = await openApp(running);
  if (stored) {
    await takeDown(running, host, stored, target?.gone ? undefined : target?.head);
    if (job.options.volumes) await Promise.all([removeVolumes(running, host, stored), pruneCheckpoints(host, id.app)]);
  }
  await freeSpace(host, id.app, true, progress);
  for (const suffix of ['', '.json'])
    await rm(join(agent.config.data_dir, 'builds', id.profile, id.app + suffix), { recursive: true, force: true });
  if (target?.gone) agent.store.targets.delete(id);
  else agent.store.targets.update(id, { live: undefined });
  if (!stored) return progress.info('It was not deployed, so there was nothing to remove.');
  progress.info(`Removed. Its files in ${stored.folder}${job.options.volumes ? '' : ' and its volumes'} stay.`);
  if (target && !target.gone) progress.info('Its source is still in davit.yaml, so the next commit deploys it again.');
}
