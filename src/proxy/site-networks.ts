import type Docker from 'dockerode';
import type { Profile } from '../config/profiles.js';
import { toLabel } from '../names/label.js';
import { inspect, LABEL } from '../server/containers.js';
import { removeNetwork } from '../server/remove-network.js';
import type { Server } from '../server/server.js';
import { ensureNetwork } from '../server/subnets.js';
import { isSiteNetwork, proxyNames } from './names.js';

// A site network has the proxy and one app's services with a site, and nothing else. It is internal, so that joining it
// changes no container's default route. The proxy stays off an app's own networks, whose aliases it would resolve.

/** What a network must be like for a runtime's containers to join it. */
export type NetworkKind = Pick<Docker.NetworkCreateOptions, 'Driver' | 'Attachable'>;

export interface SiteNetwork {
  app: string;
  name: string;
  prefix: number;
}

const USUAL_PREFIX = 27;
/** For the gateway, two proxies while one replaces the other, and a Swarm's nodes. */
const SPARE_ADDRESSES = 14;

/** With room for these containers twice over. A network cannot grow, so an app that outgrows one gets another. */
export function siteNetworkFor(profile: Profile, app: string, containers: number): SiteNetwork {
  const prefix = Math.min(USUAL_PREFIX, 32 - Math.ceil(Math.log2(2 * containers + SPARE_ADDRESSES)));
  const name = proxyNames(profile).sitePrefix + toLabel(app, 40) + (prefix < USUAL_PREFIX ? `_${prefix}` : '');
  return { app, name, prefix };
}

/** All of them, or one app's. */
export async function listSiteNetworks(server: Server, app?: string): Promise<Docker.NetworkInspectInfo[]> {
  const label = [`${LABEL.root}=${server.profile.root}`, app ? `${LABEL.app}=${app}` : LABEL.app];
  return server.docker.listNetworks({ filters: { label } });
}

/** Makes the network if it is missing, and puts the proxy on it. */
export async function openSiteNetwork(
  server: Server,
  { app, name, prefix }: SiteNetwork,
  kind: NetworkKind,
): Promise<void> {
  const { container } = proxyNames(server.profile);
  if ((await inspect(server, container))?.NetworkSettings.Networks[name]) return;
  await ensureNetwork(server, name, prefix, { Internal: true, ...kind, Labels: { [LABEL.app]: app } });
  await server.docker.getNetwork(name).connect({ Container: container });
}

/** For an app with nothing left for the proxy to reach. One that is still in use stays until the next call. */
export async function closeSiteNetworks(server: Server, app: string): Promise<void> {
  const { container } = proxyNames(server.profile);
  for (const { Id, Name } of await listSiteNetworks(server, app)) {
    if ((await inspect(server, container))?.NetworkSettings.Networks[Name])
      await server.docker.getNetwork(Id).disconnect({ Container: container });
    // A stopped container could never start again without it.
    const members = await server.docker.listContainers({ all: true, filters: { network: [Name] } });
    if (members.length === 0) await removeNetwork(server, Id);
  }
}

/** Puts a proxy on every site network, and takes it off those that were deleted, which would keep it from starting. */
export async function joinSiteNetworks(server: Server, proxy: string): Promise<void> {
  const [info, networks] = await Promise.all([inspect(server, proxy), listSiteNetworks(server)]);
  const joined = Object.keys(info?.NetworkSettings.Networks ?? {});
  for (const name of joined) {
    if (isSiteNetwork(name, server.profile) && !networks.some(({ Name }) => Name === name))
      await server.docker.getNetwork(name).disconnect({ Container: proxy, Force: true });
  }
  for (const { Name } of networks)
    if (!joined.includes(Name)) await server.docker.getNetwork(Name).connect({ Container: proxy });
}
