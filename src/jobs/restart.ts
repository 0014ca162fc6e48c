import { DavitError } from '../errors/failure.js';
import { requireService } from '../host/hosted-app.js';
import { restoreLive } from './heal.js';
import { openApp, type RunningJob, requireLive, targetOf } from './job.js';
import { wentLive } from './releasing/make-live.js';

/** Gives the live release new containers, with the same switch as a deploy. */
export async function restart(running: RunningJob): Promise<void> {
  const { service } = running.job.options;
  const hosted = await openApp(running);
  const live = requireLive(running, hosted);
  if (wentLive(running, targetOf(running), live)) return;
  if (live.stopped) throw new DavitError(`${live.app} is stopped. Run \`davit start ${live.app}\`.`);
  if (service) requireService(live, service);
  const services = Object.entries(live.services)
    .filter(([name, { job, names }]) => name === (service ?? name) && !job && names.length > 0)
    .map(([name]) => name);
  if (services.length > 0) return restoreLive(running, hosted, live, services);
  if (service) throw new DavitError(`${service} does not keep running, so there is nothing to restart.`);
  running.progress.info('It has no service that keeps running, so there is nothing to restart.');
}
