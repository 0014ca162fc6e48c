import type { Profile } from '../config/profiles.js';
import type { DnsSettings, ZoneSettings } from '../config/schema/provisioning.js';
import { inZone } from '../names/host.js';
import type { Caller, DnsProvider } from './provider.js';

async function open(settings: DnsSettings, caller: Caller): Promise<DnsProvider> {
  switch (settings.provider) {
    case 'cloudflare':
      return new (await import('./cloudflare.js')).Cloudflare(settings, caller);
    case 'porkbun':
      return new (await import('./porkbun.js')).Porkbun(settings, caller);
    case 'rfc2136':
      return new (await import('./rfc2136.js')).Rfc2136(settings, caller);
    case 'pihole':
      return new (await import('./pihole.js')).Pihole(settings, caller);
  }
}

export async function withProvider<T>(
  settings: DnsSettings,
  caller: Caller,
  work: (provider: DnsProvider) => Promise<T>,
): Promise<T> {
  const provider = await open(settings, caller);
  try {
    return await work(provider);
  } finally {
    await provider.close?.();
  }
}

/** The providers that a CA can see this name at, closest zone first. */
export function publicZones(profile: Profile, name: string): ZoneSettings[] {
  return profile.dns
    .filter((settings) => settings.provider !== 'pihole')
    .filter(({ internal, zone }) => !internal && inZone(name, zone))
    .sort((a, b) => b.zone.length - a.zone.length);
}
