import type { Host } from '../../host/host.js';
import type { Journal } from '../../host/journal.js';
import { type AppRecord, type ServiceRecord, sectionOf, slotsOf } from '../../host/record.js';
import type { Call, Orders } from '../../host/watchdog.js';
import { commandIn, engineCall, inProxy, letThroughTo, takeOverHold } from '../../host/watchdog-calls.js';
import { unique } from '../../lists.js';
import { inspect } from '../../server/containers.js';
import { boundPaths, fencedPaths } from '../../server/fences.js';
import { unswapCalls } from '../../server/files.js';
import { execOfHook, restartPolicyOf } from './lifecycle.js';
import { healthCommand, LISTEN_MS, LONGEST_MS, questionsFor } from './ready.js';

// The two ways in which the watchdog can end a hold. Neither touches data; davit tidies up when it is back.

function lanesOf(journal: Journal, record: AppRecord | undefined, held: string[]): string[] {
  return unique([...slotsOf(record).keys(), ...Object.keys(journal.slots), ...held]);
}

function stop(id: string): Call {
  return ['try', ...engineCall('POST', `/containers/${id}/stop`)];
}

async function start(
  { server }: Host,
  app: string,
  id: string,
  restart: string,
  service?: ServiceRecord,
): Promise<Call[]> {
  const fenced = await fencedPaths(server, app, boundPaths((await inspect(server, id))?.Mounts ?? []));
  return [
    ...fenced.map(({ fence, path }) => ['stays_inside', fence, path]),
    engineCall('POST', `/containers/${id}/update`, { RestartPolicy: restartPolicyOf(restart) }),
    engineCall('POST', `/containers/${id}/start`),
    ...(service?.hooks?.post_start ?? []).map((hook) => commandIn(id, execOfHook(hook))),
  ];
}

/** Asks what `waitUntilReady` asks. */
async function untilReady(host: Host, record: AppRecord, service: ServiceRecord): Promise<Call[]> {
  const calls: Call[] = [];
  for (const [replica, id] of service.containers.entries()) {
    const info = await inspect(host.server, id);
    const command = info && healthCommand(info);
    const checks = [
      ...questionsFor(record, service, replica, !!command).map(({ address, path = '', host: name }) =>
        inProxy(host, ['serves', address, path, name]),
      ),
      ...(command ? [commandIn(id, { Cmd: command })] : []),
    ];
    calls.push(...checks.map((check) => ['await', String(LONGEST_MS / 1000), id, ...check]));
    if (checks.length === 0) calls.push(['stays_up', String(LISTEN_MS / 1000), id]);
  }
  return calls;
}

/** A move has put sites that pass requests on in the place of the app's own. */
function ownSitesAgain(host: Host, { kind }: Journal, record?: AppRecord): Call[] {
  const section = kind === 'move' && record && host.proxy.renderer().section(sectionOf(record));
  return section ? [inProxy(host, ['replace_section', section.split('\n', 1)[0] ?? '', section])] : [];
}

export interface WayBack {
  journal: Journal;
  /** What was live. */
  record?: AppRecord;
  /** The release's own containers. */
  fresh: string[];
  /** The earlier containers that were told to stop. */
  stopped: string[];
  /** Lanes that are held, which may be other apps'. */
  held?: string[];
}

/** Back to the earlier containers and files. Only for data that they can run on. */
export async function ordersToGoBack(
  host: Host,
  { journal, record, fresh, stopped, held = [] }: WayBack,
): Promise<Orders> {
  const lanes = lanesOf(journal, record, held);
  const down = journal.before.filter(({ id, running }) => running && stopped.includes(id));
  const calls = [
    ...takeOverHold(host, journal, lanes),
    // A stop that the engine has begun is seen through, or it would end the container after its start.
    ...[...fresh, ...down.map(({ id }) => id)].map(stop),
    ...fresh.map((id) => ['try', ...engineCall('DELETE', `/containers/${id}?force=true`)]),
    ...unswapCalls(journal.swap),
    ['replace_file', host.records.path(journal.app, 'journal.json'), JSON.stringify(journal)],
  ];
  for (const name of unique([...Object.keys(record?.services ?? {}), ...down.map(({ service }) => service)])) {
    const [service, containers] = [record?.services[name], down.filter((each) => each.service === name)];
    for (const { id, restart } of containers) calls.push(...(await start(host, journal.app, id, restart, service)));
    if (record && service && containers.length > 0)
      calls.push(...(await untilReady(host, record, service)).map((call) => ['try', ...call]));
  }
  const letThrough = [...ownSitesAgain(host, journal, record), letThroughTo(host, journal, slotsOf(record), lanes)];
  return { calls: [...calls, ...letThrough], otherwise: letThrough };
}

export interface WayForward {
  journal: Journal;
  before?: AppRecord;
  next: AppRecord;
  /** The one service that has yet to start. */
  last: string;
  /** Those that it has started or will, and those that restart after them. */
  started: string[];
  restarted: string[];
  held: string[];
}

/** On to the new release, for data that it has already worked on. If that does not get ready, requests stay held. */
export async function ordersToGoOn(host: Host, way: WayForward): Promise<Orders> {
  const { journal, before, next, last, started, restarted, held } = way;
  const lanes = lanesOf(journal, before, held);
  const serviceOf = (name: string): ServiceRecord => next.services[name] as ServiceRecord;
  const calls = takeOverHold(host, journal, lanes);
  const startAll = async (service: ServiceRecord): Promise<void> => {
    for (const id of service.containers) calls.push(...(await start(host, next.app, id, service.restart, service)));
  };
  await startAll(serviceOf(last));
  for (const name of started) calls.push(...(await untilReady(host, next, serviceOf(name))));
  for (const service of restarted.map(serviceOf)) {
    calls.push(...service.containers.map(stop));
    await startAll(service);
    calls.push(...(await untilReady(host, next, service)));
  }
  calls.push(['replace_file', host.records.path(next.app, 'app.json'), JSON.stringify(next)]);
  return {
    calls: [...calls, letThroughTo(host, journal, slotsOf(next), lanes)],
    // Once it has stopped, no client of a published port can write, so the data can still go back.
    otherwise: [...serviceOf(last).containers.map(stop), inProxy(host, ['release', ...lanes])],
  };
}
