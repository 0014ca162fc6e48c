import type { Profile } from '../config/profiles.js';
import type { DnsSettings } from '../config/schema/provisioning.js';
import { codeOf, messageOf, Outage } from '../errors/failure.js';
import { toList, unique } from '../lists.js';
import { inZone, isLocalhost } from '../names/host.js';
import { RateLimited } from '../server/json-api.js';
import { resolveAddresses } from './lookup.js';
import { type NamePlan, planName } from './plan.js';
import { type DnsProvider, type DnsRecord, describeRecord, pointing } from './provider.js';
import { withProvider } from './providers.js';

/** How one record stands with one provider, or with `manual` where the user keeps it. */
export interface RecordState extends DnsRecord {
  provider: string;
  state: 'ok' | 'added' | 'removed' | 'missing' | 'stale' | 'clash' | 'failed' | 'unknown';
  /** What is wrong, and what to do. */
  problem?: string;
  /** How long a provider that failed has asked to be left alone. */
  waitMs?: number;
}

export interface Request {
  hosts: string[];
  /** Hosts that were served once, whose records go. */
  retired?: string[];
  /** Without it, nothing is changed. */
  apply?: boolean;
  signal?: AbortSignal;
}

function wantedAt(host: string, addresses: string[]): DnsRecord[] {
  return addresses.filter((address) => address !== host).map((address) => pointing(host, address));
}

function addressesFor(settings: DnsSettings, profile: Profile): string[] {
  return settings.address ?? toList(profile.address);
}

function keeps(settings: DnsSettings, profile: Profile, host: string): boolean {
  return inZone(host, settings.zone) && addressesFor(settings, profile).length > 0;
}

type Outcome = Omit<RecordState, 'provider'>;

function outcome({ name, type, value }: DnsRecord, state: RecordState['state'], problem?: string): Outcome {
  return { name, type, value, state, problem };
}

/** Cloudflare's free certificate covers the zone and one level below it. */
function caveat(settings: DnsSettings, { name, state }: Outcome): string | undefined {
  if (settings.provider !== 'cloudflare' || !settings.proxied || state === 'removed' || state === 'stale')
    return undefined;
  if (name.split('.').length <= settings.zone.split('.').length + 1) return undefined;
  return `${name} is more than one level below ${settings.zone}, so Cloudflare's free certificate does not cover it, and browsers fail. Turn proxied off, use a host right below the zone, or order an advanced certificate there.`;
}

async function reconcileName(
  provider: DnsProvider,
  wanted: DnsRecord[],
  { steps, clashes }: NamePlan,
  apply: boolean,
): Promise<Outcome[]> {
  if (clashes.length > 0) {
    const others = clashes.map(describeRecord).join(' and ');
    const problem = `davit did not make ${others}, and leaves it alone. Remove it, or give the site another host.`;
    return wanted.map((record) => outcome(record, 'clash', problem));
  }
  const outcomes = wanted
    .filter((record) => !steps.some((step) => 'add' in step && step.add === record))
    .map((record) => outcome(record, 'ok'));
  for (const step of steps) {
    if (apply) await ('add' in step ? provider.add(step.add) : provider.remove(step.remove));
    outcomes.push(
      'add' in step
        ? outcome(step.add, apply ? 'added' : 'missing')
        : outcome(step.remove, apply ? 'removed' : 'stale'),
    );
  }
  return outcomes;
}

async function reconcileProvider(settings: DnsSettings, profile: Profile, request: Request): Promise<RecordState[]> {
  const { hosts, retired = [], apply = false, signal } = request;
  const addresses = addressesFor(settings, profile);
  const wanted = (name: string): DnsRecord[] => (hosts.includes(name) ? wantedAt(name, addresses) : []);
  const failure = (name: string, error: unknown): Outcome[] =>
    addresses.map((address) => ({
      ...outcome(pointing(name, address), 'failed', messageOf(error)),
      waitMs: error instanceof RateLimited ? error.waitMs : undefined,
    }));
  const names = unique([...hosts, ...retired]).filter((name) => keeps(settings, profile, name));
  const done = new Map<string, Outcome[]>();
  if (names.length === 0) return [];
  await withProvider(settings, { owner: profile.name, signal }, async (provider) => {
    const found = await provider.find(names);
    const plans = names.map((name) => {
      const records = wanted(name);
      return {
        name,
        records,
        plan: planName(
          records,
          found.filter((record) => record.name === name),
        ),
      };
    });
    provider.expect?.(plans.flatMap(({ plan }) => plan.steps).map((step) => ('add' in step ? step.add : step.remove)));
    for (const { name, records, plan } of plans) {
      // One name that is refused does not keep the others from their records.
      const refusal = (error: unknown): Outcome[] | Promise<never> =>
        error instanceof Outage ? Promise.reject(error) : failure(name, error);
      done.set(name, await reconcileName(provider, records, plan, apply).catch(refusal));
    }
  }).catch((error) => {
    // With every name done, it is the changes' taking effect that failed.
    const isInDoubt = (name: string): boolean =>
      done.size < names.length
        ? !done.has(name)
        : !!done.get(name)?.some(({ state }) => state === 'added' || state === 'removed');
    for (const name of names.filter(isInDoubt)) done.set(name, failure(name, error));
  });
  return [...done.values()]
    .flat()
    .map((each) => ({ ...each, problem: each.problem ?? caveat(settings, each), provider: settings.provider }));
}

/** Compares each provider's records with the hosts, and with `apply` makes them agree. Failures are in the result. */
export async function reconcileRecords(profile: Profile, request: Request): Promise<RecordState[]> {
  return (await Promise.all(profile.dns.map((settings) => reconcileProvider(settings, profile, request)))).flat();
}

/** The records that no provider keeps, so that the user has to. */
export function manualRecords(profile: Profile, hosts: string[]): DnsRecord[] {
  return hosts
    .filter((host) => !isLocalhost(host) && !profile.dns.some((settings) => keeps(settings, profile, host)))
    .flatMap((host) => wantedAt(host, toList(profile.address)));
}

/** Every record that these hosts need, without asking anyone. */
export function recordsByProvider(profile: Profile, hosts: string[]): [provider: string, records: DnsRecord[]][] {
  const kept = profile.dns.map((settings): [string, DnsRecord[]] => [
    settings.provider,
    hosts
      .filter((host) => keeps(settings, profile, host))
      .flatMap((host) => wantedAt(host, addressesFor(settings, profile))),
  ]);
  return [...kept, ['manual', manualRecords(profile, hosts)]];
}

export function zoneLine({ name, type, value }: DnsRecord): string {
  return `${name}. 300 IN ${type} ${value}${type === 'CNAME' ? '.' : ''}`;
}

/** Looks up the hosts that no provider keeps. */
export function checkManualRecords(profile: Profile, hosts: string[]): Promise<RecordState[]> {
  const check = async (record: DnsRecord): Promise<Outcome> => {
    const [actual, expected] = await Promise.all([
      resolveAddresses(record.name, profile.resolvers),
      resolveAddresses(record.value, profile.resolvers),
    ]);
    if (actual.some((address) => expected.includes(address))) return outcome(record, 'ok');
    return actual.length > 0
      ? outcome(record, 'clash', `${record.name} resolves to ${actual.join(', ')}. It needs: ${zoneLine(record)}`)
      : outcome(record, 'missing', `${record.name} does not resolve. Add this record: ${zoneLine(record)}`);
  };
  const unanswered = (record: DnsRecord, error: unknown): Outcome => {
    const cause = `${record.name} could not be looked up (${codeOf(error) ?? messageOf(error)})`;
    return outcome(record, 'unknown', `${cause}, and may lack its record. Add this record: ${zoneLine(record)}`);
  };
  return Promise.all(
    manualRecords(profile, hosts).map(async (record) => ({
      ...(await check(record).catch((error) => unanswered(record, error))),
      provider: 'manual',
    })),
  );
}
