import { siteOptionsSchema } from '../../config/schema/site.js';
import { tlsOf } from '../../config/tls.js';
import { DavitError } from '../../errors/failure.js';
import type { Host } from '../../host/host.js';
import type { AppRecord } from '../../host/record.js';
import { inZone } from '../../names/host.js';
import { proxyNames } from '../../proxy/names.js';
import { laneName, toSite, toUpstream } from '../../proxy/resolve.js';
import { hostsOf, PROXY_PATH, type Site, type Upstream } from '../../proxy/site.js';
import { inspect } from '../../server/containers.js';
import { pollUntil } from '../../server/waiting.js';
import { relay } from './transfer.js';

/** Every proxy with TLS has a certificate of its own CA for this name, so neither needs one for the site to be sure of the other. */
const PROXY_NAME = 'unknown.invalid';
const CERTIFICATES = '/data/caddy/certificates';
/** Where a person has to change the records. */
const BY_HAND_MS = 7 * 864e5;
const MARGIN_MS = 3_600_000;

export interface Endpoint {
  address: string;
  port: number;
}

export function forwardingLane(app: string): string {
  return laneName(app, 'moved away');
}

function insidePort({ profile }: Host): number {
  return profile.tls === 'none' ? 80 : 443;
}

/** Where the old proxy reaches the new one. */
export async function endpointOf(from: Host, to: Host, isOneEngine: boolean): Promise<Endpoint> {
  const { docker, address, proxy, tls, name } = to.profile;
  if (isOneEngine) {
    const [{ shared }, { container }] = [proxyNames(from.profile), proxyNames(to.profile)];
    if (!(await inspect(to.server, container))?.NetworkSettings.Networks[shared])
      await to.server.docker.getNetwork(shared).connect({ Container: container });
    return { address: container, port: insidePort(to) };
  }
  const known = address ?? (docker.startsWith('ssh://') ? new URL(docker).hostname.replace(/^\[|\]$/g, '') : undefined);
  if (!known)
    throw new DavitError(
      `${from.profile.name} has to pass requests on to ${name}. Set address in profiles/${name}.yaml.`,
    );
  return { address: known, port: tls === 'none' ? proxy.http_port : proxy.https_port };
}

async function caOf({ proxy, profile }: Host): Promise<string | undefined> {
  if (profile.tls === 'none') return undefined;
  // A proxy that is new makes it in the background.
  await pollUntil(async () => (await proxy.control.try(['test', '-e', PROXY_PATH.caRoot])).code === 0, 5000);
  return proxy.control.run(['cat', PROXY_PATH.caRoot]);
}

/**
 * The sites that stand in for the app's on the server that it leaves. Their green slot is the new proxy. The blue one is
 * this proxy itself, so that requests which wait here still reach the app if the move fails.
 */
export async function forwardingSites(
  from: Host,
  to: Host,
  endpoint: Endpoint,
  { app, sites }: AppRecord,
  there: Site[],
): Promise<Site[]> {
  const [ownCa, otherCa] = await Promise.all([caOf(from), caOf(to)]);
  const upstream = (place: Endpoint, ca?: string, host_header?: string): Upstream => {
    const options = { host_header, streaming: true, upstream_tls: ca ? { server_name: PROXY_NAME } : undefined };
    return toUpstream(options, { ...place, lane: forwardingLane(app), replicas: 1 }, ca);
  };
  return sites.map(({ host, aliases, redirect_from, access }, index) => {
    const newHost = there[index]?.host;
    const blue = upstream({ address: '127.0.0.1', port: insidePort(from) }, ownCa);
    const green = upstream(endpoint, otherCa, newHost === host ? undefined : newHost);
    // The next proxy sees this one's address, so who may get in is decided here.
    const options = siteOptionsSchema.parse({
      aliases,
      redirect_from,
      access,
      compress: false,
      hsts: false,
      security_headers: false,
    });
    return toSite(options, host, [{ upstreams: { blue, green } }], from.profile);
  });
}

/** Until no resolver can have the old records any more. */
export function forwardingMs({ profile }: Host, hosts: string[]): number {
  const providers = hosts.map((host) => profile.dns.filter(({ zone }) => inZone(host, zone)));
  if (providers.some((own) => own.length === 0)) return BY_HAND_MS;
  return MARGIN_MS + 1000 * Math.max(0, ...providers.flat().map((each) => ('ttl' in each ? each.ttl : 0)));
}

/** The new proxy could get its own only after the records have changed, and the first visitors would meet none. */
export async function handOverCertificates(from: Host, to: Host, sites: Site[]): Promise<void> {
  if ([from, to].some(({ profile }) => tlsOf(profile)?.issuer !== 'acme')) return;
  const { output } = await from.proxy.control.try(['find', CERTIFICATES, '-mindepth', '2', '-maxdepth', '2']);
  for (const path of output.split('\n').filter((each) => hostsOf(sites).some((host) => each.endsWith(`/${host}`)))) {
    const folder = path.slice(0, path.lastIndexOf('/'));
    await to.proxy.control.run(['mkdir', '-p', folder]);
    await relay(
      { server: from.server, container: from.proxy.control.container, path },
      { server: to.server, container: to.proxy.control.container, path: folder },
    );
  }
}
