import type { Profile } from '../config/profiles.js';
import type { ZoneSettings } from '../config/schema/provisioning.js';
import { aliasOf, waitForRecords } from '../dns/lookup.js';
import { type DnsRecord, sameRecord } from '../dns/provider.js';
import { publicZones, withProvider } from '../dns/providers.js';
import { DavitError } from '../errors/failure.js';

const MOST_ALIASES = 8;

function noProvider(profile: Profile, name: string): DavitError {
  return new DavitError(
    `challenge: dns needs a public DNS provider whose zone holds ${name}. Add one under dns in the profile ${profile.name}.`,
  );
}

function publicZoneOf(profile: Profile, name: string): ZoneSettings {
  const [closest] = publicZones(profile, name);
  if (closest) return closest;
  throw noProvider(profile, name);
}

/** In a zone of the profile's, its provider is asked: a resolver cannot tell a CNAME from the answer of a wildcard. */
async function aliasAt(profile: Profile, name: string, signal?: AbortSignal): Promise<string | undefined> {
  const [zone] = publicZones(profile, name);
  if (!zone) return aliasOf(name, profile.resolvers);
  const found = await withProvider(zone, { owner: profile.name, signal }, (provider) => provider.find([name]));
  return found.find(({ type }) => type === 'CNAME')?.value;
}

/** Where the CA will look for the proof of a name: at `_acme-challenge`, or wherever a CNAME there leads. */
export async function challengeNameOf(profile: Profile, name: string, signal?: AbortSignal): Promise<string> {
  const start = `_acme-challenge.${name}`;
  for (let at = start, hops = 0; hops <= MOST_ALIASES; hops++) {
    const next = await aliasAt(profile, at, signal);
    if (!next && publicZones(profile, at).length > 0) return at;
    if (!next) throw noProvider(profile, at === start ? start : `${at}, where the CNAME at ${start} leads`);
    at = next;
  }
  throw new DavitError(`The CNAME at ${start} leads in a circle. Correct or remove it.`);
}

function byZone(profile: Profile, records: DnsRecord[]): [ZoneSettings, DnsRecord[]][] {
  const zones = new Set(records.map(({ name }) => publicZoneOf(profile, name)));
  return [...zones].map((zone) => [zone, records.filter(({ name }) => publicZoneOf(profile, name) === zone)]);
}

/** Adds the records, and returns once the zones' name servers show them. */
export async function showChallenges(
  profile: Profile,
  records: DnsRecord[],
  timeoutMs: number,
  signal?: AbortSignal,
): Promise<void> {
  const zones = byZone(profile, records);
  for (const [zone, own] of zones) {
    await withProvider(zone, { owner: profile.name, signal }, async (provider) => {
      for (const record of own) await provider.add(record);
    });
  }
  for (const [zone, own] of zones) await waitForRecords(zone, own, { resolvers: profile.resolvers, timeoutMs, signal });
}

/** Removes exactly these values; another client's challenge at the same name stays. */
export async function clearChallenges(profile: Profile, records: DnsRecord[]): Promise<void> {
  // Those of a zone that has left the profile are out of reach.
  const reachable = records.filter(({ name }) => publicZones(profile, name).length > 0);
  for (const [zone, own] of byZone(profile, reachable)) {
    await withProvider(zone, { owner: profile.name }, async (provider) => {
      const found = await provider.find([...new Set(own.map(({ name }) => name))]);
      for (const record of found) if (own.some((each) => sameRecord(each, record))) await provider.remove(record);
    });
  }
}
