import { Resolver } from 'node:dns/promises';
import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';
import type { Profile } from '../../config/profiles.js';
import { isAbsence } from '../../dns/lookup.js';
import { causeOf } from '../../errors/cause.js';
import { codeOf } from '../../errors/failure.js';
import { unique } from '../../lists.js';
import { inZone, isLocalhost } from '../../names/host.js';
import type { Store } from '../../store/store.js';
import type { DnsHealth } from '../model.js';
import { dnsOf, placesOf } from '../observations.js';
import { sideBySide } from './side-by-side.js';

async function addressesOf(resolver: Resolver, name: string, families: number[]): Promise<string[]> {
  const answers = families.map((family) =>
    (family === 4 ? resolver.resolve4(name) : resolver.resolve6(name)).catch((error) =>
      isAbsence(error) ? [] : Promise.reject(error),
    ),
  );
  return (await Promise.all(answers)).flat();
}

/** Whether each host resolves to `places`, which are IP addresses or names, and to nothing else of their families. */
export async function probeDns(
  hosts: string[],
  places: string[],
  servers: string[],
  timeoutMs: number,
): Promise<DnsHealth[]> {
  if (hosts.length === 0) return [];
  const resolver = new Resolver({ timeout: timeoutMs, tries: 1 });
  if (servers.length > 0) resolver.setServers(servers);
  const families = unique(places.flatMap((place) => isIP(place) || [4, 6]));
  const canonical = (addresses: string[]): string[] => addresses.map((each) => ipaddr.parse(each).toString()).sort();
  const wanted = Promise.all(places.map((place) => (isIP(place) ? place : addressesOf(resolver, place, families))));
  // A silent name server costs one time limit, however many hosts there are.
  let silence: unknown;
  return sideBySide(hosts, async (host): Promise<DnsHealth> => {
    try {
      if (silence) throw silence;
      const answers = await Promise.all([wanted, addressesOf(resolver, host, families)]);
      const [expected, found] = [canonical(answers[0].flat()), canonical(answers[1])];
      const placed = found.every((each) => expected.includes(each)) ? 'ok' : 'elsewhere';
      return { host, state: found.length === 0 ? 'missing' : placed, expected, found };
    } catch (error) {
      if (codeOf(error) === 'ETIMEOUT') silence = error;
      return { host, state: 'unknown', expected: places, found: [], error: codeOf(error) ?? causeOf(error) };
    }
  });
}

/** `error` is the code of the look-up's failure. */
export function noNameServer(error: string): string {
  return `The name server gave no answer (${error}). Check the DNS of the machine that davit runs on, or the profile’s resolvers.`;
}

/** Any address that the profile or one of its providers names will do, since split DNS shows only one of them. */
export async function lookAtDns(
  store: Store,
  profile: Profile,
  hosts: string[],
  timeoutMs: number,
): Promise<DnsHealth[]> {
  const places = placesOf(profile);
  if (places.length === 0) return [];
  const behindCdn = (host: string): boolean =>
    profile.dns.some((each) => each.provider === 'cloudflare' && each.proxied && inZone(host, each.zone));
  const results = await probeDns(
    hosts.filter((host) => !isLocalhost(host)),
    places,
    profile.resolvers ?? [],
    timeoutMs,
  );
  const failure = results.find(({ state }) => state === 'unknown')?.error;
  if (failure) dnsOf(store, profile.name).missed(noNameServer(failure));
  else dnsOf(store, profile.name).saw(Object.fromEntries(results.map(({ host, found }) => [host, found])));
  return results.map((each) => (each.state === 'elsewhere' && behindCdn(each.host) ? { ...each, state: 'ok' } : each));
}
