import { unique } from '../lists.js';
import { inspect, LABEL } from '../server/containers.js';
import type { Server } from '../server/server.js';
import type { Seen } from './observe.js';
import type { AppRecord } from './record.js';

/** Docker ties a guest to one run of one container. After any other, it has no network, and still counts as running. */
async function strandingOf(server: Server, guest: Seen, all: Seen[]): Promise<Seen['stranded']> {
  const info = await inspect(server, guest.id);
  if (!info) return undefined;
  const { NetworkMode, PidMode, IpcMode } = info.HostConfig;
  const ids = unique(
    [NetworkMode, PidMode, IpcMode].flatMap((mode) => /^container:\/?(.+)/.exec(mode ?? '')?.[1] ?? []),
  );
  const owners = await Promise.all(ids.map((id) => inspect(server, id)));
  const names = (guest.labels[LABEL.guest] ?? '').split(',').filter(Boolean);
  const hasSuccessors = names.every((name) => all.some((each) => each.name === name && each.state === 'running'));
  if (owners.includes(undefined)) return hasSuccessors ? 'replaced' : 'down';
  const { Running, StartedAt, Error: failure } = info.State;
  if (owners.some((owner) => owner?.State.Status !== 'running' && !owner?.State.Paused))
    return Running ? 'down' : undefined;
  const isOlder = owners.some((owner) => Date.parse(owner?.State.StartedAt ?? '') > Date.parse(StartedAt));
  // At a boot, Docker may try the guest before its owner, and not again.
  return (Running ? isOlder : /cannot join|non.running container/i.test(failure)) ? 'restarted' : undefined;
}

/** The same containers, with `stranded` set on those of davit's that have lost a namespace. */
export function withStrandings(server: Server, seen: Seen[]): Promise<Seen[]> {
  const mark = async (each: Seen): Promise<Seen> =>
    each.isGuest && each.labels[LABEL.root] === server.profile.root
      ? { ...each, stranded: await strandingOf(server, each, seen) }
      : each;
  return Promise.all(seen.map(mark));
}

/** Whether an app has a stranded container whose owner runs again. */
export function canFollow({ services }: AppRecord, seen: Seen[]): boolean {
  const stranded = seen.filter((each) => each.stranded && each.stranded !== 'down');
  return Object.values(services).some(
    ({ job, containers }) => !job && stranded.some(({ id }) => containers.includes(id)),
  );
}
