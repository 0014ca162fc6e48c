import { deploy } from './deploy.js';
import { restoreLive } from './heal.js';
import { openApp, type RunningJob, requireLive, targetOf } from './job.js';

/** Brings a stopped app back as it was, and then takes what was pushed meanwhile. */
export async function start(running: RunningJob): Promise<void> {
  const hosted = await openApp(running);
  await restoreLive(running, hosted, requireLive(running, hosted));
  const target = targetOf(running);
  if (!target.gone && hosted.live?.commit !== target.head) await deploy(running);
}
