import { type Model, networkOwner } from '../compose/model.js';
import { isProxyNetwork, isSiteNetwork } from '../proxy/names.js';
import { laneName } from '../proxy/resolve.js';
import { anyAlias, SLOTS, slotAlias } from '../proxy/site.js';
import { closeSiteNetworks, openSiteNetwork, type SiteNetwork, siteNetworkFor } from '../proxy/site-networks.js';
import { inspect } from '../server/containers.js';
import type { Host } from './host.js';
import type { AppRecord } from './record.js';

export function siteNetworkOf({ profile }: Host, { app, services }: AppRecord): SiteNetwork {
  const containers = Object.values(services).flatMap(({ lane, names }) => (lane ? names : []));
  return siteNetworkFor(profile, app, containers.length);
}

function hasNetworkOfItsOwn(service: string, model: Model): boolean {
  return !/^(host$|none$|container:)/.test(model.services[networkOwner(service, model)]?.network_mode ?? '');
}

/** Gets the app's site network ready, if any of its services needs one. */
export async function prepareSiteNetwork(host: Host, record: AppRecord, model: Model): Promise<void> {
  if (Object.entries(record.services).some(([name, { lane }]) => lane && hasNetworkOfItsOwn(name, model)))
    await openSiteNetwork(host.server, siteNetworkOf(host, record), host.proxy.networkKind);
}

function aliasesByContainer(record: AppRecord, model: Model): Map<string, string[]> {
  const aliases = new Map<string, string[]>();
  for (const [name, { lane, slot }] of Object.entries(record.services)) {
    if (!lane || !slot || !hasNetworkOfItsOwn(name, model)) continue;
    const owner = networkOwner(name, model);
    for (const [replica, id] of (record.services[owner]?.containers ?? []).entries()) {
      // A container that lends its network outlives the slots of those that borrow it.
      const names = (owner === name ? [slot] : SLOTS).flatMap((each) => [
        slotAlias(lane, each, replica),
        slotAlias(lane, each, replica, true),
      ]);
      aliases.set(id, [...(aliases.get(id) ?? []), ...names, anyAlias(laneName(record.app, name))]);
    }
  }
  return aliases;
}

/** Puts containers on the site network under their slot's names. Call it after `prepareSiteNetwork`. */
export async function joinSiteNetwork(host: Host, record: AppRecord, model: Model): Promise<void> {
  const { server, profile } = host;
  const join = async ([Container, Aliases]: [string, string[]]): Promise<void> => {
    const networks = Object.entries((await inspect(server, Container))?.NetworkSettings.Networks ?? {});
    const joined = networks.filter(([name]) => isProxyNetwork(name, profile));
    if (joined.some(([, endpoint]) => Aliases.every((alias) => endpoint.Aliases?.includes(alias)))) return;
    for (const [name] of joined)
      if (isSiteNetwork(name, profile)) await server.docker.getNetwork(name).disconnect({ Container });
    await server.docker
      .getNetwork(siteNetworkOf(host, record).name)
      .connect({ Container, EndpointConfig: { Aliases } });
  };
  await Promise.all([...aliasesByContainer(record, model)].map(join));
}

/** Frees the site networks of an app that the proxy no longer reaches. */
export async function dropSiteNetworks({ server }: Host, app: string, record?: AppRecord): Promise<void> {
  const isReached = record && !record.removed && Object.values(record.services).some(({ lane }) => lane);
  if (!isReached) await closeSiteNetworks(server, app);
}
