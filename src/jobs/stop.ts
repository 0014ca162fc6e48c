import { DavitError } from '../errors/failure.js';
import type { Host } from '../host/host.js';
import { type AppRecord, sectionOf, slotsOf } from '../host/record.js';
import { bothSlots, drain, drainLimit } from '../host/traffic.js';
import { runtimeOf } from '../runtime/pick.js';
import { openApp, type RunningJob } from './job.js';

/** Saves the record first, so that a crash part way is never taken for drift. */
export async function halt({ agent, progress }: RunningJob, host: Host, record: AppRecord): Promise<void> {
  const lanes = [...slotsOf(record).keys()];
  await host.records.save(record);
  const release = await host.proxy.control.hold(lanes);
  await drain(host, record.sites, bothSlots(lanes), drainLimit(record.settings, true), progress).finally(release);
  await host.proxy.publish(sectionOf(record));
  agent.events.emit('sites', host.profile.name);
  await runtimeOf(host.profile).halt(host.server, record);
}

export async function stop(running: RunningJob): Promise<void> {
  const { host, live } = await openApp(running);
  if (!live)
    throw new DavitError(
      `${running.job.subject} is not deployed on ${running.job.profile}, so there is nothing to stop.`,
    );
  await halt(running, host, { ...live, stopped: true, watch: undefined });
  running.progress.info(`Stopped. It stays so through pushes until \`davit start ${live.app}\`.`);
}
