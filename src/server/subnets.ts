import type Docker from 'dockerode';
import ipaddr from 'ipaddr.js';
import pLimit, { type LimitFunction } from 'p-limit';
import { Outage } from '../errors/failure.js';
import { span, toCidr } from '../names/range.js';
import { unless } from './answers.js';
import { LABEL } from './containers.js';
import type { Server } from './server.js';

/** The first subnet of `range` with this prefix length that overlaps none of `taken`. */
export function freeSubnet(range: string, prefix: number, taken: string[]): string | undefined {
  const used = taken.filter((cidr) => ipaddr.IPv4.isValidCIDR(cidr)).map(span);
  const size = 2 ** (32 - prefix);
  const [first, end] = span(range);
  for (let start = first; start + size <= end; start += size) {
    if (used.some(([from, to]) => from < start + size && start < to)) continue;
    return toCidr(start, prefix);
  }
  return undefined;
}

export async function takenSubnets(server: Server): Promise<string[]> {
  const networks = await server.docker.listNetworks();
  return networks.flatMap((network) => network.IPAM?.Config ?? []).flatMap((config) => config.Subnet ?? []);
}

// Shared by all servers, since two profiles can be on one engine.
const reserved = new Set<string>();

/** Picks subnets for `create`. Docker's own pools run out at about 30 networks. */
export async function withSubnets<T>(
  server: Server,
  prefixes: number[],
  create: (subnets: string[]) => Promise<T>,
): Promise<T> {
  if (prefixes.length === 0) return create([]);
  const reservedEarlier = [...reserved];
  const taken = [...reservedEarlier, ...(await takenSubnets(server))];
  const subnets: string[] = [];
  try {
    for (const prefix of prefixes) {
      const subnet = freeSubnet(server.profile.subnets, prefix, [...taken, ...reserved]);
      if (!subnet)
        throw new Outage(`The range ${server.profile.subnets} is used up. Set a wider "subnets" in the profile.`);
      reserved.add(subnet);
      subnets.push(subnet);
    }
    return await create(subnets);
  } finally {
    for (const subnet of subnets) reserved.delete(subnet);
  }
}

// Older engines would make two networks of one name.
const turns = new WeakMap<Server, LimitFunction>();

/** Makes a network with a subnet of this size unless it exists, and says whether it did. */
export function ensureNetwork(
  server: Server,
  Name: string,
  prefix: number,
  options: Partial<Docker.NetworkCreateOptions>,
  ipv6Subnet?: string,
): Promise<boolean> {
  const inTurn = turns.get(server) ?? pLimit(1);
  turns.set(server, inTurn);
  return inTurn(async () => {
    if (await unless(server.docker.getNetwork(Name).inspect())) return false;
    await withSubnets(server, [prefix], ([Subnet = '']) =>
      server.docker.createNetwork({
        Name,
        ...options,
        IPAM: { Driver: 'default', Config: [{ Subnet }, ...(ipv6Subnet ? [{ Subnet: ipv6Subnet }] : [])] },
        Labels: { ...options.Labels, [LABEL.root]: server.profile.root },
      }),
    );
    return true;
  });
}
