import { Resolver } from 'node:dns/promises';
import { isIP } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ZoneSettings } from '../config/schema/provisioning.js';
import { codeOf, DavitError, Outage } from '../errors/failure.js';
import { splitEndpoint } from '../names/host.js';
import { type DnsRecord, pointing } from './provider.js';

/** A name server, with each address that it can be asked at. */
interface NameServer {
  name: string;
  addresses: string[];
}

/** A new one for each question, so that no answer comes from a cache. */
function resolverFor(servers?: string[]): Resolver {
  const resolver = new Resolver({ timeout: 2000, tries: 1 });
  if (servers) resolver.setServers(servers);
  return resolver;
}

/** The addresses that a host resolves to. It throws where the name server does not say. */
export async function resolveAddresses(host: string, resolvers?: string[]): Promise<string[]> {
  if (isIP(host)) return [pointing(host, host).value];
  const resolver = resolverFor(resolvers);
  const families = await Promise.allSettled([resolver.resolve4(host), resolver.resolve6(host)]);
  const found = families.flatMap((family) => (family.status === 'fulfilled' ? family.value : []));
  const [failure] = families.flatMap((family) =>
    family.status === 'rejected' && !isAbsence(family.reason) ? [family.reason] : [],
  );
  if (failure && found.length === 0) throw failure;
  return found;
}

/** Whether a look-up was answered, with no such record. */
export function isAbsence(error: unknown): boolean {
  return ['ENOTFOUND', 'ENODATA'].includes(codeOf(error) ?? '');
}

/** Where a name's CNAME leads; nowhere if it has none, or the look-up fails. */
export async function aliasOf(name: string, resolvers?: string[]): Promise<string | undefined> {
  const [target] = await resolverFor(resolvers)
    .resolveCname(name)
    .catch(() => []);
  return target?.toLowerCase();
}

async function nameServersOf(settings: ZoneSettings, resolvers?: string[]): Promise<NameServer[]> {
  if (settings.name_servers) return settings.name_servers.map((name) => ({ name, addresses: [name] }));
  const locate = async (name: string): Promise<NameServer> => {
    const { host, port } = splitEndpoint(name, 53);
    const addresses = await resolveAddresses(host, resolvers).catch(() => []);
    return { name, addresses: addresses.map((ip) => (isIP(ip) === 6 ? `[${ip}]:${port}` : `${ip}:${port}`)) };
  };
  const listed = await resolverFor(resolvers)
    .resolveNs(settings.zone)
    .catch(() => []);
  // A private zone may be known to nobody but its own server.
  for (const names of [listed, settings.provider === 'rfc2136' ? [settings.server] : []]) {
    const servers = (await Promise.all(names.map(locate))).filter(({ addresses }) => addresses.length > 0);
    if (servers.length > 0) return servers;
  }
  throw new DavitError(`Cannot find the name servers of ${settings.zone}. Check the zone, or set dns.name_servers.`);
}

async function shows({ addresses }: NameServer, { name, type, value }: DnsRecord): Promise<boolean> {
  const answers = await resolverFor(addresses)
    .resolve(name, type)
    .catch(() => []);
  // An address only has to exist: behind Cloudflare's proxy it is not the one that was written.
  const values = [answers].flat().map((answer) => [answer].flat().join(''));
  return type === 'TXT' ? values.includes(value) : values.length > 0;
}

/** Waits until each of the zone's own name servers shows these records. A resolver could cache their absence. */
export async function waitForRecords(
  settings: ZoneSettings,
  records: DnsRecord[],
  { resolvers, timeoutMs, signal }: { resolvers?: string[]; timeoutMs: number; signal?: AbortSignal },
): Promise<void> {
  const end = Date.now() + timeoutMs;
  let behind = await nameServersOf(settings, resolvers);
  for (let pause = 200; ; pause = Math.min(5000, pause * 1.5)) {
    const seen = await Promise.all(behind.map((server) => Promise.all(records.map((each) => shows(server, each)))));
    behind = behind.filter((_server, index) => seen[index]?.includes(false));
    if (behind.length === 0) return;
    if (Date.now() >= end) break;
    await sleep(Math.min(pause, end - Date.now()), 0, { signal });
  }
  throw new Outage(
    `${behind.map(({ name }) => name).join(', ')} did not show ${records[0]?.name} within ${timeoutMs / 1000} s. ` +
      'Raise tls.propagation_timeout, or set dns.name_servers to the servers that the CA asks.',
  );
}
