import type { Profile } from '../config/profiles.js';
import type { ZoneSettings } from '../config/schema/provisioning.js';
import { waitForRecords } from '../dns/lookup.js';
import { type DnsRecord, sameRecord, toRecord } from '../dns/provider.js';
import { publicZones, withProvider } from '../dns/providers.js';
import { DavitError } from '../errors/failure.js';

export function publicZoneOf(profile: Profile, name: string): ZoneSettings {
  const [closest] = publicZones(profile, name);
  if (closest) return closest;
  throw new DavitError(
    `challenge: dns needs a public DNS provider whose zone holds ${name}. Add one under dns in the profile ${profile.name}.`,
  );
}

export function challengeRecord({ name, value }: { name: string; value: string }): DnsRecord {
  return toRecord(`_acme-challenge.${name}`, 'TXT', value);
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
