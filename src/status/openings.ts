import type { Port } from '../compose/model.js';
import { isEverywhere } from '../compose/ports.js';
import type { Config } from '../config/load.js';
import type { Profile } from '../config/profiles.js';
import type { Host } from '../host/host.js';
import { observe, type Seen } from '../host/observe.js';
import { type AppRecord, containersOf, sectionOf, siteDoubtOf } from '../host/record.js';
import { unique } from '../lists.js';
import { agentSections, LOOPBACK } from '../proxy/agent-site.js';
import { externalSections, fullHost, urlOf } from '../proxy/resolve.js';
import { hostsOf, type Site } from '../proxy/site.js';

export interface OpenSite {
  host: string;
  url: string;
  app: string;
  profile: string;
  reach: string;
  /** Why the app's file speaks against it. */
  doubt?: string;
}

export interface OpenPort {
  address: string;
  /** None for a service in the server's own network, which has every port that it listens on. */
  port: string | null;
  protocol: string;
  app: string;
  profile: string;
  reach: string;
}

function reachAt(address?: string): string {
  if (isEverywhere({ host_ip: address })) return 'anyone';
  return LOOPBACK.test(address ?? '') ? 'this server' : `anyone who reaches ${address}`;
}

function reachOf({ access, basic_auth, forward_auth, portal }: Site, { proxy }: Profile): string {
  const ranges = access?.includes('public')
    ? undefined
    : access?.map((each) => (each === 'private' ? 'the LAN' : each));
  const isWhole = basic_auth.some(({ path = '/*' }) => path === '/*');
  const except = forward_auth?.except.length ? `, except at ${forward_auth.except.join(' ')}` : '';
  const conditions = [
    basic_auth.length > 0 && `with a password${isWhole ? '' : ` at ${basic_auth.map(({ path }) => path).join(' ')}`}`,
    (forward_auth || portal) && `with a login${portal ? '' : except}`,
  ];
  return [ranges?.join(', ') ?? reachAt(proxy.bind), ...conditions].filter(Boolean).join(', ');
}

function sitesOn(profile: Profile, config: Config, records: AppRecord[]): OpenSite[] {
  const open = (host: string, app: string, reach: string): OpenSite => {
    const doubt = siteDoubtOf(records.find((record) => record.app === app));
    return { host, url: urlOf(host, profile), app, profile: profile.name, reach, doubt };
  };
  const sections = [
    ...records.map(sectionOf),
    ...externalSections(profile, config.folder),
    ...agentSections(config, profile),
  ];
  const sites = sections.flatMap(({ name, sites, stopped }) =>
    sites.flatMap((site) =>
      hostsOf([site]).map((host) => {
        const redirect = site.redirect_from.includes(host) && `${reachAt(profile.proxy.bind)}, as a redirect`;
        return open(host, name, stopped ? 'nobody, while it is stopped' : redirect || reachOf(site, profile));
      }),
    ),
  );
  const portal =
    profile.portal && open(fullHost(profile.portal.host, profile), 'login portal', reachAt(profile.proxy.bind));
  return portal ? [...sites, portal] : sites;
}

/** As the engine has them, since it picks some. A Swarm's tasks may be elsewhere, so there the file counts. */
function portsOf(record: AppRecord, profile: string, seen: Seen[]): OpenPort[] {
  const own = seen.filter(({ id }) => containersOf(record).includes(id));
  const actual = own
    .flatMap(({ ports }) => ports)
    .filter(({ PublicPort }) => PublicPort)
    .map(({ IP, PublicPort, Type }) => ({ host_ip: IP, published: String(PublicPort), protocol: Type }));
  const ports: Omit<Port, 'target'>[] = containersOf(record).length > 0 || record.stopped ? actual : record.ports;
  const shared = { app: record.app, profile };
  const published = ports.map(({ host_ip, published = 'any', protocol = 'tcp' }) => ({
    address: (!isEverywhere({ host_ip }) && host_ip) || '*',
    port: published,
    protocol,
    ...shared,
    reach: reachAt(host_ip),
  }));
  const onHost = own.some(({ running, networks }) => running && networks.includes('host'));
  const all = onHost
    ? [{ address: '*', port: null, protocol: 'any', ...shared, reach: 'anyone, in the server’s own network' }]
    : [];
  return unique([...published, ...all].map((port) => JSON.stringify(port))).map((text) => JSON.parse(text));
}

/** Every host and published port of one server, with who can reach it. */
export async function openingsOf(host: Host, config: Config): Promise<{ sites: OpenSite[]; ports: OpenPort[] }> {
  await host.server.connect();
  const [records, seen] = await Promise.all([host.records.all(), observe(host.server)]);
  return {
    sites: sitesOn(host.profile, config, records),
    ports: records.flatMap((record) => portsOf(record, host.profile.name, seen)),
  };
}
