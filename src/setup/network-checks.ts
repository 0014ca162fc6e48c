import { once } from 'node:events';
import { connect } from 'node:net';
import ipaddr from 'ipaddr.js';
import { portsClash } from '../compose/ports.js';
import { resolveAddresses } from '../dns/lookup.js';
import { codeOf, messageOf } from '../errors/failure.js';
import type { Host } from '../host/host.js';
import { observe } from '../host/observe.js';
import { unique } from '../lists.js';
import { isLocalhost } from '../names/host.js';
import { proxyNames } from '../proxy/names.js';
import { hostsOf } from '../proxy/site.js';
import { dnsOf } from '../report/observations.js';
import { noNameServer } from '../report/probes/dns.js';
import { freeSubnet, takenSubnets } from '../server/subnets.js';
import type { Store } from '../store/store.js';
import { failed, ok, type Verdict, warning, withLastKnown } from './check.js';
import { lowPortVerdict } from './engine-kind.js';

const CONNECT_MS = 3000;
const APP_PREFIX = 26;
const FEW_NETWORKS = 5;
const PLENTY = 100;
/** Where Docker takes subnets from when daemon.json names no pools. */
const DOCKER_POOLS = [
  ...Array.from({ length: 15 }, (_, index) => ({ Base: `172.${17 + index}.0.0/16`, Size: 16 })),
  { Base: '192.168.0.0/16', Size: 20 },
];

/** An IPv4 address as the kernel's tables print it. */
function fromHex(hex: string): string {
  return [...Buffer.from(hex, 'hex').reverse()].join('.');
}

async function accepts(host: string, port: number): Promise<boolean> {
  const socket = connect({ host, port });
  return once(socket, 'connect', { signal: AbortSignal.timeout(CONNECT_MS) })
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}

export async function portVerdict({ server, profile }: Host, key: 'http_port' | 'https_port'): Promise<Verdict> {
  const { [key]: port, bind } = profile.proxy;
  const clashes = (host_ip: string, published: number): boolean =>
    portsClash({ published: String(port), host_ip: bind }, { published: String(published), host_ip });
  const holder = (await observe(server)).find(({ ports }) =>
    ports.some(({ IP, PublicPort, Type }) => Type === 'tcp' && clashes(IP, PublicPort)),
  );
  const otherwise = `or set proxy.${key} in profiles/${profile.name}.yaml.`;
  if (holder?.name === proxyNames(profile).container) {
    if (!profile.address || (await accepts(profile.address, port))) return ok(`The proxy has port ${port}`);
    return warning(
      `The proxy has port ${port}, but ${profile.address} does not answer on it from here.`,
      'Open or forward the port in the firewall and router. Some routers forward only for visitors from outside.',
    );
  }
  if (holder) return failed(`The container ${holder.name} has port ${port}.`, `Stop it, ${otherwise}`);
  const table = (await server.sh('cat /proc/net/tcp /proc/net/tcp6 2>/dev/null || :')).toString();
  const taken = [...table.matchAll(/ (\w{8}|0{32}):(\w{4}) \w+:0000 0A /g)].some(([, address = '', hex = '']) =>
    clashes(address.length > 8 ? '::' : fromHex(address), Number.parseInt(hex, 16)),
  );
  return taken
    ? failed(`Another program listens on port ${port}.`, `Find it with \`sudo ss -ltnp\` and stop it, ${otherwise}`)
    : ((await lowPortVerdict(server, port, otherwise)) ?? ok(`Port ${port} is free`));
}

function countFree(range: string, prefix: number, taken: string[]): number {
  const found: string[] = [];
  while (found.length < PLENTY) {
    const subnet = freeSubnet(range, prefix, [...taken, ...found]);
    if (!subnet) break;
    found.push(subnet);
  }
  return found.length;
}

/** The networks that the server has a route to, other than Docker's own. */
async function foreignRoutes({ server }: Host, dockers: string[]): Promise<string[]> {
  const table = (await server.sh('cat /proc/net/route 2>/dev/null || :')).toString();
  const routes = [...table.matchAll(/^\S+\t(\w{8})\t(?:\w+\t){5}(\w{8})\t/gm)].map(
    ([, address = '', mask = '']) =>
      [fromHex(address), ipaddr.IPv4.parse(fromHex(mask)).prefixLengthFromSubnetMask() ?? 0] as const,
  );
  // A default route, or the two halves that a VPN splits it into, is no network of the server's.
  return routes
    .filter(([, prefix]) => prefix >= 8)
    .map((route) => route.join('/'))
    .filter((route) => !dockers.includes(route));
}

export async function poolsVerdict(host: Host): Promise<Verdict> {
  const { subnets, name } = host.profile;
  const [taken, info] = await Promise.all([takenSubnets(host.server), host.server.docker.info()]);
  const routes = await foreignRoutes(host, taken);
  const fix = `Set subnets in profiles/${name}.yaml to a wider range that is not in use.`;
  const overlapping = routes.find((route) => !freeSubnet(subnets, Number(subnets.split('/')[1]), [route]));
  if (overlapping) return failed(`davit's range ${subnets} overlaps ${overlapping}, which the server routes.`, fix);
  const own = countFree(subnets, APP_PREFIX, taken);
  if (own < FEW_NETWORKS) return (own > 0 ? warning : failed)(`${subnets} has room for ${own} more networks.`, fix);
  const pools: typeof DOCKER_POOLS = info.DefaultAddressPools ?? DOCKER_POOLS;
  const dockers = pools
    .filter(({ Base }) => ipaddr.IPv4.isValidCIDR(Base))
    .reduce((sum, { Base, Size }) => sum + countFree(Base, Size, [...taken, ...routes]), 0);
  const detail = `Room for ${own}${own === PLENTY ? ' or more' : ''} networks in ${subnets}, and ${dockers} in Docker's own pools`;
  return dockers < FEW_NETWORKS
    ? warning(`${detail}.`, 'Run `docker network prune`, or widen default-address-pools in /etc/docker/daemon.json.')
    : ok(detail);
}

/** Looks up the hosts that are served, or before the first deploy a name that any app could get. */
export async function dnsVerdict(store: Store, { profile, records }: Host): Promise<Verdict> {
  const { domain, address, resolvers, dns, tls } = profile;
  const served = unique(hostsOf((await records.all()).flatMap(({ sites }) => sites)));
  if (served.length === 0 && dns.length > 0) return ok('davit makes each record at the first deploy');
  const hosts = (served.length > 0 ? served : [`davit-doctor.${domain}`]).filter((host) => !isLocalhost(host));
  if (hosts.length === 0) return ok('*.localhost needs no DNS record');
  const observation = dnsOf(store, profile.name);
  // Without a public CA to convince, a hosts file on each client does as well.
  const isNeeded = tls !== 'internal' && tls !== 'none';
  const advice =
    dns.length > 0
      ? '`davit dns` shows what the provider says.'
      : `Point *.${domain} at ${address ?? 'the server'}, or give the profile a dns provider.`;
  const answers = await Promise.all(
    [address, ...hosts].map((host) => (host ? resolveAddresses(host, resolvers) : [])),
  ).catch((error) => observation.missed(noNameServer(codeOf(error) ?? messageOf(error))));
  if (!answers) {
    const names = served.length > 0 ? hosts[0] : `*.${domain}`;
    const detail = `${names} does not resolve from here, and its record is not known.`;
    const unknown = observation.unknown();
    const fix = `${unknown?.cause}.${unknown?.last_known ? '' : ` ${advice}`}`;
    return withLastKnown({ state: isNeeded ? 'failed' : 'unknown', detail, fix }, unknown);
  }
  const [expected = [], ...found] = answers;
  observation.saw(Object.fromEntries(hosts.map((host, index) => [host, found[index] ?? []])));
  const wrong = hosts.flatMap((host, index) => {
    const actual = found[index] ?? [];
    const name = served.length > 0 ? host : `*.${domain}`;
    if (actual.length === 0) return `${name} does not resolve`;
    // Behind a CDN or a second provider, another address is what the owner asked for.
    const isRight = !address || dns.length > 0 || actual.some((each) => expected.includes(each));
    return isRight ? [] : `${name} resolves to ${actual.join(', ')}, not ${address}`;
  });
  if (wrong.length === 0) return ok(served.length > 0 ? 'Every host resolves' : `*.${domain} resolves`);
  const more = wrong.length > 3 ? `, and ${wrong.length - 3} more` : '';
  return (isNeeded ? failed : warning)(`${wrong.slice(0, 3).join('; ')}${more}.`, advice);
}
