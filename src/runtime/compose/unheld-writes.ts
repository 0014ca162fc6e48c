import { readCheckpoints } from '../../host/checkpoints.js';
import type { Host } from '../../host/host.js';
import type { Journal } from '../../host/journal.js';
import { observeProject } from '../../host/observe.js';
import type { AppRecord } from '../../host/record.js';
import { inspect, LABEL } from '../../server/containers.js';
import { isListening } from './listening.js';

/** What writes past the proxy for longer than this has written too much to undo unasked. */
const LONGEST_UNDONE_MS = 120_000;

/**
 * For a hold that was cut off, perhaps days ago. No request has passed the proxy since its checkpoint, but the clients of a
 * published port and the app's workers do not go that way. Gives a service through which they may have written.
 */
export async function unheldWriter(
  host: Host,
  { app, attempt, data }: Journal,
  record?: AppRecord,
): Promise<string | undefined> {
  const { server } = host;
  const checkpoint =
    data && !data.owed && (await readCheckpoints(host, app)).checkpoints.find((each) => each.attempt === attempt);
  if (!checkpoint) return undefined;
  for (const { id, service, labels } of await observeProject(server, data.project)) {
    const info = await inspect(server, id);
    if (!info) continue;
    const { State, HostConfig } = info;
    const published = Object.keys(HostConfig.PortBindings ?? {}).map((port) => Number.parseInt(port, 10));
    const isReachable = published.length > 0 || HostConfig.NetworkMode === 'host';
    const known = record?.services[service];
    const isWorker = !!known && !known.job && !known.lane && known.listens.length === 0;
    const ranUntil = State.Running ? Date.now() : Date.parse(State.FinishedAt);
    if ((isReachable || isWorker) && ranUntil - checkpoint.at > LONGEST_UNDONE_MS) return service;
    const isNewAndUp = labels[LABEL.attempt] === attempt && State.Status === 'running';
    if (isNewAndUp && published.length > 0 && (await isListening(server, info, published)) === 'yes') return service;
  }
  return undefined;
}
