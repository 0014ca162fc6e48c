import type { SiteOptions, StaticSpec, UpstreamOptions } from '../config/schema/site.js';

export type Slot = 'blue' | 'green';
export const SLOTS: Slot[] = ['green', 'blue'];

/** Where things are inside the proxy container. */
export const PROXY_PATH = {
  state: '/davit',
  caddyfile: '/davit/Caddyfile',
  slots: '/davit/slots',
  sites: '/davit/sites',
  logs: '/davit/logs',
  certificates: '/davit/certificates',
  caRoot: '/data/caddy/pki/authorities/local/root.crt',
  /** In memory, so that a restart can never come up holding requests. */
  gates: '/run/davit',
};
/** The server itself, as the proxy sees it. */
export const HOST_ALIAS = 'davit_host';

export interface Upstream extends UpstreamOptions {
  port: number;
  /** Names the service's slots and gate in the proxy. Without one, `address` is dialled and never switched. */
  lane?: string;
  service?: string;
  replicas: number;
  /** Its one name resolves to Swarm's tasks, which come and go with no word to the proxy. */
  tasks?: boolean;
  address?: string;
  /** Base64 DER certificates. */
  trust?: string[];
  php?: { root: string };
}

export interface Route {
  path?: string;
  strip_prefix?: boolean;
  /** The two are the same except while a release that changes them is being switched in. */
  upstreams?: Record<Slot, Upstream>;
  static?: StaticSpec & { link: string };
}

export interface Site extends SiteOptions {
  host: string;
  /** Most specific first. */
  routes: Route[];
  /** Where `forward_auth` asks. */
  portalAddress?: string;
}

/** One part of the Caddyfile. */
export interface Section {
  name: string;
  sites: Site[];
  stopped?: boolean;
}

export function otherSlot(slot: Slot): Slot {
  return slot === 'blue' ? 'green' : 'blue';
}

/** The proxy-network name of one replica in a slot. Caddy counts requests by name, so WebSockets get their own. */
export function slotAlias(lane: string, slot: Slot, replica: number, websocket = false): string {
  return `${lane}_${slot}${replica > 0 ? `_${replica + 1}` : ''}${websocket ? '_ws' : ''}`;
}

/** A name for whichever containers of a lane are running. */
export function anyAlias(lane: string): string {
  return `${lane}_any`;
}

/** The lane that the proxy would take this name for one of, if any. It also resolves `name.network`. */
export function laneOfAlias(name: string): string | undefined {
  return /^([a-z\d-]+_[\w-]+?)_(any|(blue|green)(_\d+)?(_ws)?)(\.davit-.*)?$/.exec(name.toLowerCase())?.[1];
}

export function dialAddresses(upstream: Upstream, slot: Slot, websocket = false): string[] {
  const { lane = '', address, replicas, port } = upstream;
  if (address === HOST_ALIAS) return [`${HOST_ALIAS}${websocket ? '_ws' : ''}:${port}`];
  if (address) return [`${address.includes(':') ? `[${address}]` : address}:${port}`];
  return Array.from({ length: replicas }, (_, replica) => `${slotAlias(lane, slot, replica, websocket)}:${port}`);
}

export function upstreamsOf(sites: Site[], slot: Slot): Upstream[] {
  return sites.flatMap((site) => site.routes).flatMap((route) => route.upstreams?.[slot] ?? []);
}

export function hostsOf(sites: Site[]): string[] {
  return sites.flatMap((site) => [site.host, ...site.aliases, ...site.redirect_from]);
}

/** `base`, except that each lane in `slots` has that slot's upstream as `other` describes it. */
export function blendSites(base: Site[], other: Site[], slots: Map<string, Slot>): Site[] {
  const blendRoute = (site: Site, route: Route): Route => {
    const lane = route.upstreams?.blue.lane ?? '';
    const slot = slots.get(lane);
    if (!slot || !route.upstreams) return route;
    const candidates = other.flatMap(({ host, routes }) =>
      routes.filter((each) => each.upstreams?.[slot].lane === lane).map((each) => ({ host, ...each })),
    );
    const samePath = candidates.filter((each) => each.path === route.path);
    const twin = samePath.find((each) => each.host === site.host) ?? samePath[0] ?? candidates[0];
    return twin?.upstreams ? { ...route, upstreams: { ...route.upstreams, [slot]: twin.upstreams[slot] } } : route;
  };
  return base.map((site) => ({ ...site, routes: site.routes.map((route) => blendRoute(site, route)) }));
}
