import { writesTo } from '../../data/mounts.js';
import { undoData } from '../../data/undo.js';
import { messageOf } from '../../errors/failure.js';
import type { DataMount } from '../../host/checkpoints.js';
import type { Host } from '../../host/host.js';
import type { Journal } from '../../host/journal.js';
import { headingOf } from '../../host/journal.js';
import { observe, observeApp, observeProject, type Seen } from '../../host/observe.js';
import { type AppRecord, containersOf, slotsOf } from '../../host/record.js';
import { bothSlots, drain, drainLimit, routeBothSlots } from '../../host/traffic.js';
import { NO_ORDERS } from '../../host/watchdog.js';
import { isProxyNetwork } from '../../proxy/names.js';
import { otherSlot, type Slot } from '../../proxy/site.js';
import { unless } from '../../server/answers.js';
import { inspect, LABEL, removeContainer, stopContainer } from '../../server/containers.js';
import { unswapFiles } from '../../server/files.js';
import type { Server } from '../../server/server.js';
import { allFinished } from '../../server/waiting.js';
import type { Progress } from '../../store/progress.js';
import type { Undoing } from '../runtime.js';
import { resume, stopWithHooks } from './lifecycle.js';
import { ordersToGoBack } from './orders.js';
import { waitUntilReady } from './ready.js';

async function observeEarlier({ server }: Host, { before }: Journal): Promise<Seen[]> {
  return before.length > 0 ? observe(server, { id: before.map(({ id }) => id) }) : [];
}

async function takeFinalNames({ server }: Host, record: AppRecord, seen: Seen[], progress: Progress): Promise<void> {
  for (const { containers, names } of Object.values(record.services)) {
    for (const [index, id] of containers.entries()) {
      const [name, now] = [names[index], seen.find((each) => each.id === id)?.name];
      if (!name || !now || name === now) continue;
      await unless(server.docker.getContainer(id).rename({ name })).catch((error) =>
        progress.warn(`${now} keeps its name: ${messageOf(error)}`),
      );
    }
  }
}

/** For a release that is live: lets the old containers finish their requests, and removes them. */
export async function finish(
  host: Host,
  journal: Journal,
  record: AppRecord,
  progress: Progress,
  earlier?: AppRecord,
): Promise<void> {
  const { server, proxy } = host;
  const current = containersOf(record);
  const old = (await observeEarlier(host, journal)).filter(({ id }) => !current.includes(id));
  const running = old.filter((container) => container.running);
  if (running.length > 0) {
    const limit = drainLimit(record.settings, false);
    const idle = [...headingOf(journal)].map(([lane, slot]): [string, Slot] => [lane, otherSlot(slot)]);
    await drain(host, record.sites, idle, limit, progress);
    const unlisted = await Promise.all(
      running.filter(({ service }) => journal.rerouted.includes(service)).map(({ id }) => inspect(server, id)),
    );
    await proxy.control.drainConnections(
      unlisted
        .flatMap((info) => Object.entries(info?.NetworkSettings.Networks ?? {}))
        .flatMap(([name, { IPAddress }]) => (isProxyNetwork(name, host.profile) && IPAddress) || []),
      limit,
    );
  }
  await Promise.all(running.map(({ id, service }) => stopWithHooks(server, id, earlier?.services[service])));
  await Promise.all(old.map(({ id }) => removeContainer(server, id)));
  await takeFinalNames(host, record, await observeApp(server, record.app), progress);
}

async function bringBack(
  host: Host,
  down: Journal['before'],
  record: AppRecord | undefined,
  progress: Progress,
): Promise<void> {
  const order = Object.keys(record?.services ?? {});
  for (const service of new Set([...order, ...down.map((container) => container.service)])) {
    const containers = down.filter((container) => container.service === service);
    if (containers.length === 0) continue;
    progress.info(`${service}: start the earlier container again`);
    try {
      await Promise.all(
        containers.map(({ id, restart }) => resume(host.server, id, service, record?.services[service], restart)),
      );
      if (record?.services[service]) await waitUntilReady(host, record, service);
    } catch (error) {
      // If the server is what failed, the journal must stay for the next try.
      await host.server.connect();
      progress.error(`The earlier release did not come back either: ${messageOf(error)}`);
    }
  }
}

async function stopWriters(
  host: Host,
  { before, data }: Journal,
  mounts: DataMount[],
  record?: AppRecord,
): Promise<void> {
  const writers = (await observeProject(host.server, data?.project ?? '')).filter(
    (each) => each.running && writesTo(each, mounts),
  );
  const restartOf = (id: string): string | undefined => before.find((old) => old.id === id)?.restart;
  await allFinished(
    writers.map(({ id, service }) => stopWithHooks(host.server, id, record?.services[service], restartOf(id))),
  );
}

/** For a release that did not go live: puts back the earlier data, files and containers. */
export async function undo(
  host: Host,
  journal: Journal,
  record: AppRecord | undefined,
  progress: Progress,
  { cutOff, watchdog }: Undoing,
): Promise<string | undefined> {
  const { server, proxy } = host;
  const [ours, earlier] = await Promise.all([observeApp(server, journal.app), observeEarlier(host, journal)]);
  const fresh = ours.filter(({ labels }) => labels[LABEL.attempt] === journal.attempt);
  // After a crash, the engine may be in the middle of a stop. That is seen through, and the container started again.
  const isDown = (old: Journal['before'][number], now: Seen): boolean =>
    !now.running || (!!cutOff && old.stops && fresh.length > 0);
  const downIn = (seen: Seen[]): Journal['before'] =>
    journal.before.filter((old) => old.running && seen.some((now) => now.id === old.id && isDown(old, now)));
  const down = downIn(earlier);
  const lanes = [...slotsOf(record).keys()];
  const sites = [...(record?.sites ?? []), ...journal.sites];
  if (record) await routeBothSlots(host, record, journal);
  if (down.length > 0) await watchdog?.noteHeld(lanes);
  const release = await proxy.control.hold(down.length > 0 ? lanes : []);
  try {
    await proxy.control.flip(slotsOf(record));
    const busy = down.length > 0 ? bothSlots(lanes) : [...headingOf(journal)];
    if (down.length > 0 || fresh.some(({ running }) => running))
      await drain(host, sites, busy, drainLimit(record?.settings, down.length > 0), progress);
    const ids = (containers: { id: string }[]): string[] => containers.map(({ id }) => id);
    const orderWayBack = async (stopped: { id: string }[]): Promise<void> =>
      watchdog?.order(await ordersToGoBack(host, { journal, record, fresh: ids(fresh), stopped: ids(stopped) }));
    if (!journal.data && down.length > 0) await orderWayBack(down);
    await Promise.all([...fresh, ...down].map(({ id }) => stopContainer(server, id)));
    await Promise.all(fresh.map(({ id }) => removeContainer(server, id)));
    const outcome = await undoData(host, journal, progress, (mounts) => stopWriters(host, journal, mounts, record));
    const stopped = journal.data ? downIn(await observeEarlier(host, journal)) : down;
    if (journal.data) await orderWayBack(stopped);
    for (const { id, name } of journal.before.filter((old) =>
      earlier.some((now) => now.id === old.id && now.name !== old.name),
    ))
      await server.docker.getContainer(id).rename({ name });
    for (const note of await unswapFiles(server, journal.swap)) progress.warn(note);
    await bringBack(host, stopped, record, progress);
    await watchdog?.order(NO_ORDERS);
    await proxy.control.unpin(journal.attempt);
    return outcome;
  } finally {
    await release();
  }
}

/** Stops the services in the reverse of the order in which they start. */
export async function halt(server: Server, record: AppRecord): Promise<void> {
  for (const service of Object.values(record.services).reverse())
    await Promise.all(service.containers.map((id) => stopWithHooks(server, id, service)));
}
