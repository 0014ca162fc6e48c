import type { Host } from '../../host/host.js';
import type { Journal } from '../../host/journal.js';
import { type AppRecord, type ServiceRecord, sectionOf, slotsOf } from '../../host/record.js';
import type { Orders } from '../../host/watchdog.js';
import {
  type Call,
  commandIn,
  inProxy,
  letThroughTo,
  takeOverHold,
  whileUnfinished,
} from '../../host/watchdog-calls.js';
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

function mayFail(calls: Call[]): Call[] {
  return calls.map((call) => ['try', ...call]);
}

function stop(id: string): Call {
  return ['try', 'engine', 'POST', `/containers/${id}/stop`];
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
    [
      'start',
      id,
      JSON.stringify({ RestartPolicy: restartPolicyOf(restart) }),
      ...fenced.flatMap(({ fence, path }) => [fence, path]),
    ],
    ...(service?.hooks?.post_start ?? []).map((hook) => ['after_start', ...commandIn(id, execOfHook(hook))]),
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
    const waits = checks.map((check) => ['await', String(LONGEST_MS / 1000), id, ...check]);
    if (checks.length === 0) waits.push(['stays_up', String(LISTEN_MS / 1000), id]);
    calls.push(...waits.map((wait) => (service.lane ? wait : ['or_finished', id, ...wait])));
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
    ...fresh.map((id) => ['remove', id]),
    ...unswapCalls(journal.swap),
    ['try', 'replace_file', host.records.path(journal.app, 'journal.json'), JSON.stringify(journal)],
  ];
  for (const name of unique([...Object.keys(record?.services ?? {}), ...down.map(({ service }) => service)])) {
    const [service, containers] = [record?.services[name], down.filter((each) => each.service === name)];
    // One service that does not come back is no reason to leave the others down.
    for (const { id, restart } of containers)
      calls.push(...mayFail(await start(host, journal.app, id, restart, service)));
    if (record && service && containers.length > 0) calls.push(...mayFail(await untilReady(host, record, service)));
  }
  const letThrough = [...ownSitesAgain(host, journal, record), letThroughTo(host, journal, slotsOf(record), lanes)];
  return { calls: [...calls, ...letThrough], otherwise: letThrough };
}

export interface WayForward {
  journal: Journal;
  before?: AppRecord;
  next: AppRecord;
  /** The services that the release has started or will, and those of them that it can do without. */
  started: string[];
  optional: string[];
  held: string[];
}

async function untilAllReady(host: Host, { next, started, optional }: WayForward): Promise<Call[]> {
  const calls: Call[] = [];
  for (const name of started) {
    const waits = await untilReady(host, next, next.services[name] as ServiceRecord);
    calls.push(...(optional.includes(name) ? mayFail(waits) : waits));
  }
  return calls;
}

function makeLive(host: Host, { journal, before, next, held }: WayForward): Call[] {
  return [
    ['replace_file', host.records.path(next.app, 'app.json'), JSON.stringify(next)],
    letThroughTo(host, journal, slotsOf(next), lanesOf(journal, before, held)),
  ];
}

/**
 * On to the new release, for data that it has already worked on. `last` is the one service that has yet to start, and
 * `restarted` follow it. If the release does not get ready, requests stay held.
 */
export async function ordersToGoOn(host: Host, way: WayForward, last: string, restarted: string[]): Promise<Orders> {
  const { journal, before, next, held } = way;
  const lanes = lanesOf(journal, before, held);
  const serviceOf = (name: string): ServiceRecord => next.services[name] as ServiceRecord;
  const calls = takeOverHold(host, journal, lanes);
  const startAll = async (service: ServiceRecord): Promise<void> => {
    for (const id of service.containers) calls.push(...(await start(host, next.app, id, service.restart, service)));
  };
  await startAll(serviceOf(last));
  calls.push(...(await untilAllReady(host, way)));
  for (const service of restarted.map(serviceOf)) {
    calls.push(...service.containers.map(stop));
    await startAll(service);
    calls.push(...(await untilReady(host, next, service)));
  }
  return {
    calls: [...calls, ...makeLive(host, way)],
    // Once it has stopped, no client of a published port can write, so the data can still go back.
    otherwise: [...serviceOf(last).containers.map(stop), inProxy(host, ['release', ...lanes])],
  };
}

/** For a release that is getting the held requests. Nothing is stopped any more, whatever comes of its other services. */
export async function ordersToConclude(host: Host, way: WayForward): Promise<Orders> {
  const { journal, held } = way;
  const calls = [whileUnfinished(host, journal), letThroughTo(host, journal, new Map(), held)];
  return { calls: [...calls, ...(await untilAllReady(host, way)), ...makeLive(host, way)], otherwise: [] };
}
