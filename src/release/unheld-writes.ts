import type Docker from 'dockerode';
import { isDataStore } from '../compose/http-ports.js';
import { readCheckpoints } from '../host/checkpoints.js';
import type { Host } from '../host/host.js';
import type { Journal } from '../host/journal.js';
import { isListening } from '../host/listening.js';
import { observeProject } from '../host/observe.js';
import type { AppRecord } from '../host/record.js';
import { laneName } from '../proxy/resolve.js';
import { inspect, LABEL } from '../server/containers.js';

/** What writes past the proxy for longer than this has written too much to undo unasked. */
const LONGEST_UNDONE_MS = 120_000;

function publishedPorts({ Config, HostConfig }: Docker.ContainerInspectInfo, record?: AppRecord): number[] {
  // On a Swarm, the service has the ports, and not its containers.
  if (!Config.Labels[LABEL.service]) return record?.ports.map(({ target }) => target) ?? [];
  return Object.keys(HostConfig.PortBindings ?? {}).map((port) => Number.parseInt(port, 10));
}

/** Anything but a site, a one-shot job or a database may find work of its own, such as mail to fetch. */
function mayBeWorker({ Config }: Docker.ContainerInspectInfo, journal: Journal, record?: AppRecord): boolean {
  const service = Config.Labels[LABEL.service] ?? '';
  const known = record?.services[service];
  const hasSite = !!known?.lane || laneName(journal.app, service) in journal.slots;
  return !hasSite && !known?.job && !isDataStore({ image: known?.image || Config.Image });
}

/**
 * For a hold that was cut off, perhaps days ago. No request has passed the proxy since its checkpoint, but the clients of a
 * published port and the app's workers do not go that way. Gives a container through which they may have written.
 */
export async function unheldWriter(host: Host, journal: Journal, record?: AppRecord): Promise<string | undefined> {
  const { server } = host;
  const { app, attempt, data } = journal;
  if (!data || data.owed || data.isBack) return undefined;
  const checkpoint = (await readCheckpoints(host, app)).checkpoints.find((each) => each.attempt === attempt);
  if (!checkpoint) return undefined;
  for (const { id, name, labels } of await observeProject(server, data.project)) {
    const info = await inspect(server, id);
    if (!info) continue;
    const { State, HostConfig } = info;
    const published = publishedPorts(info, record);
    const mayWrite = published.length > 0 || HostConfig.NetworkMode === 'host' || mayBeWorker(info, journal, record);
    const ranUntil = State.Running ? Date.now() : Date.parse(State.FinishedAt);
    if (mayWrite && ranUntil - checkpoint.at > LONGEST_UNDONE_MS) return name;
    const isNewAndUp = labels[LABEL.attempt] === attempt && State.Status === 'running';
    if (isNewAndUp && published.length > 0 && (await isListening(server, info, published)) === 'yes') return name;
  }
  return undefined;
}
