import type Docker from 'dockerode';
import { messageOf, Outage } from '../errors/failure.js';
import { unique } from '../lists.js';
import { proxyNames } from '../proxy/names.js';
import { laneOfAlias, upstreamsOf } from '../proxy/site.js';
import { listSiteNetworks, openSiteNetwork } from '../proxy/site-networks.js';
import { inspect } from '../server/containers.js';
import type { Progress } from '../store/progress.js';
import type { Host } from './host.js';
import { observe } from './observe.js';
import { type AppRecord, containersOf } from './record.js';
import { siteNetworkOf } from './site-network.js';

// Moves containers that a release of format 1 put on the shared network to their app's site network, as they run.
// Each step can be told from the engine, so a move that was cut off goes on at the next try.

const WAIT_MS = 5000;
/** A WebSocket may never end. */
const LONGEST_STAY_MS = 3_600_000;

interface Move {
  record: AppRecord;
  id: string;
  from: Docker.EndpointSettings;
  aliases: string[];
}

async function findMoves({ server, profile }: Host, records: AppRecord[]): Promise<Move[]> {
  const { shared } = proxyNames(profile);
  const moves: Move[] = [];
  for (const { id, networks } of await observe(server)) {
    const record = records.find((each) => containersOf(each).includes(id));
    const info = record && networks.includes(shared) && (await inspect(server, id));
    // That is where its own file put it.
    if (!info || info.HostConfig.NetworkMode === shared) continue;
    const from = info.NetworkSettings.Networks[shared] as Docker.EndpointSettings;
    const aliases = (from.Aliases ?? []).filter(laneOfAlias);
    if (aliases.length > 0) moves.push({ record, id, from, aliases });
  }
  return moves;
}

/** Says whether the proxy reaches it there as well as before. An app may have bound its port to the old address. */
async function arrive(host: Host, { record, id, from, aliases }: Move): Promise<boolean> {
  const { server, proxy } = host;
  const site = siteNetworkOf(host, record);
  const network = server.docker.getNetwork(site.name);
  const endpoint = async (): Promise<Docker.NetworkInfo | undefined> =>
    (await inspect(server, id))?.NetworkSettings.Networks[site.name];
  await openSiteNetwork(server, site, proxy.networkKind);
  if (!(await endpoint())) await network.connect({ Container: id, EndpointConfig: { Aliases: aliases } });
  const address = (await endpoint())?.IPAddress;
  if (!address || !from.IPAddress) return true;
  const lanes = aliases.map(laneOfAlias);
  const upstreams = upstreamsOf(record.sites, 'blue').filter(({ lane }) => lanes.includes(lane));
  for (const port of unique(upstreams.map((upstream) => upstream.port))) {
    if ((await proxy.control.connects(address, port)) || !(await proxy.control.connects(from.IPAddress, port)))
      continue;
    await network.disconnect({ Container: id });
    return false;
  }
  return true;
}

async function isOverdue({ server }: Host, { record }: Move): Promise<boolean> {
  const networks = await listSiteNetworks(server, record.app);
  return networks.some(({ Created }) => Date.now() - Date.parse(Created) > LONGEST_STAY_MS);
}

/** Returns whether it has to be called again, as requests are still open over the shared network. */
export async function separateApps(host: Host, records: AppRecord[], progress: Progress): Promise<boolean> {
  const { server, proxy, profile } = host;
  const arrived: Move[] = [];
  for (const move of await findMoves(host, records)) {
    const stays = (why: string): void =>
      progress.warn(`${move.record.app} still shares a network with other apps, until it is next replaced. ${why}`);
    try {
      if (await arrive(host, move)) arrived.push(move);
      else stays('It listens only on its address there.');
    } catch (error) {
      if (error instanceof Outage) await server.connect();
      stays(messageOf(error));
    }
  }
  if (arrived.length === 0) return false;
  // A connection whose network is taken away is not closed, and would swallow the next request.
  await proxy.reconnect();
  const addressOf = ({ from }: Move): string[] => (from.IPAddress ? [from.IPAddress] : []);
  await proxy.control.drainConnections(arrived.flatMap(addressOf), WAIT_MS);
  const busy: string[] = [];
  for (const move of arrived) {
    if ((await proxy.control.drainConnections(addressOf(move), 0)) || (await isOverdue(host, move)))
      await server.docker.getNetwork(proxyNames(profile).shared).disconnect({ Container: move.id });
    else busy.push(move.record.app);
  }
  const moved = unique(arrived.map(({ record }) => record.app)).filter((app) => !busy.includes(app));
  if (moved.length > 0) progress.info(`Kept apart from other apps now: ${moved.join(', ')}.`);
  if (busy.length > 0) progress.info(`Leaving the shared network once open requests end: ${unique(busy).join(', ')}.`);
  return busy.length > 0;
}
