import type { HostedApp } from '../host/hosted-app.js';
import type { AppRecord } from '../host/record.js';
import { requestFor } from '../release/request.js';
import { findSource } from '../sources/sources.js';
import { openApp, type RunningJob, targetOf } from './job.js';
import { makeLive } from './releasing/make-live.js';

/** Puts the live release back as it was, from its kept images. The services of `restart` get new containers. */
export async function restoreLive(
  running: RunningJob,
  hosted: HostedApp,
  live: AppRecord,
  restart?: string[],
): Promise<void> {
  const target = targetOf(running);
  const request = await requestFor(
    running.agent.config,
    { ...target, folder: live.source.folder },
    live.commit,
    running.signal,
  );
  const images = Object.fromEntries(Object.entries(live.services).map(([name, { imageId }]) => [name, imageId]));
  const restore = {
    number: live.origin,
    commit: live.commit,
    message: live.message,
    at: live.deployedAt,
    images,
    statics: [],
  };
  const { attempt } = await makeLive(
    running,
    hosted,
    { ...request, restore, restart, pinnedOver: live.pinnedOver },
    restart ? 'restart' : 'heal',
  );
  if (target.tried?.attempt === live.attempt)
    running.agent.store.targets.update(target, { tried: { ...target.tried, attempt } });
}

export async function heal(running: RunningJob): Promise<void> {
  const hosted = await openApp(running);
  const { live } = hosted;
  const target = live && running.agent.store.targets.get({ app: live.app, profile: running.job.profile });
  if (
    live &&
    !live.stopped &&
    target &&
    (running.job.options.stranded || findSource(running.agent.config, target)?.heal)
  )
    await restoreLive(running, hosted, live);
}
