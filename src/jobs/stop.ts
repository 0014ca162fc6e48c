import { DavitError } from '../errors/failure.js';
import type { Host } from '../host/host.js';
import { type AppRecord, sectionOf, slotsOf } from '../host/record.js';
import { bothSlots, drain, drainLimit } from '../host/traffic.js';
import { stopWithHooks } from '../runtime/compose/lifecycle.js';
import { haltStack } from '../runtime/swarm/settle.js';
import { openApp, type Task } from './job.js';

/** Saves the record first, so that a crash part way is never taken for drift. */
export async function halt({ agent, progress }: Task, host: Host, record: AppRecord): Promise<void> {
  const lanes = [...slotsOf(record).keys()];
  await host.records.save(record);
  const release = await host.proxy.control.hold(lanes);
  await drain(host, record.sites, bothSlots(lanes), drainLimit(record.settings, true), progress).finally(release);
  await host.proxy.publish(sectionOf(record));
  agent.events.emit('sites', host.profile.name);
  if (host.profile.orchestrator === 'swarm') return haltStack(host.server, record.app);
  for (const service of Object.values(record.services).reverse()) {
    await Promise.all(service.containers.map((id) => stopWithHooks(host.server, id, service)));
  }
}

export async function stop(task: Task): Promise<void> {
  const { host, live } = await openApp(task);
  if (!live)
    throw new DavitError(`${task.job.subject} is not deployed on ${task.job.profile}, so there is nothing to stop.`);
  await halt(task, host, { ...live, stopped: true, watch: undefined });
  task.progress.info(`Stopped. It stays so through pushes until \`davit start ${live.app}\`.`);
}
