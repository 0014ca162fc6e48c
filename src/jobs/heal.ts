import type { AppRecord } from '../host/record.js';
import { findSource } from '../sources/sources.js';
import { type Opened, openApp, type Task, targetOf } from './job.js';
import { load, run } from './make-live.js';

/** Puts the live release back as it was, from its kept images. */
export async function restoreLive(task: Task, opened: Opened, live: AppRecord): Promise<void> {
  const target = targetOf(task);
  const intent = await load(task, { ...target, folder: live.source.folder }, live.commit);
  const images = Object.fromEntries(Object.entries(live.services).map(([name, { imageId }]) => [name, imageId]));
  const restore = {
    number: live.origin,
    commit: live.commit,
    message: live.message,
    at: live.deployedAt,
    images,
    statics: [],
  };
  const { attempt } = await run(task, opened, { ...intent, restore, pinnedOver: live.pinnedOver }, 'heal');
  if (target.tried?.attempt === live.attempt)
    task.agent.store.targets.update(target, { tried: { ...target.tried, attempt } });
}

export async function heal(task: Task): Promise<void> {
  const opened = await openApp(task);
  const { live } = opened;
  const target = live && task.agent.store.targets.get({ app: live.app, profile: task.job.profile });
  if (live && !live.stopped && target && findSource(task.agent.config, target)?.heal)
    await restoreLive(task, opened, live);
}
