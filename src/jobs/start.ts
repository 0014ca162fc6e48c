import { deploy } from './deploy.js';
import { restoreLive } from './heal.js';
import { openApp, requireLive, type Task, targetOf } from './job.js';

/** Brings a stopped app back as it was, and then takes what was pushed meanwhile. */
export async function start(task: Task): Promise<void> {
  const opened = await openApp(task);
  await restoreLive(task, opened, requireLive(task, opened));
  const target = targetOf(task);
  if (!target.gone && opened.live?.commit !== target.head) await deploy(task);
}
