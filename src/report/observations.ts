// What the monitor, a report and `davit doctor` each look at, and all remember in one place.
import type { Agent } from '../agent/agent.js';
import type { Profile } from '../config/profiles.js';
import { formatTime } from '../formats/time.js';
import { toList, unique } from '../lists.js';
import { headsOf, reposOf } from '../sources/branch-heads.js';
import { findSource } from '../sources/sources.js';
import { engineOf } from '../status/last-seen.js';
import { backupLogOf } from '../store/backup-log.js';
import { Observation } from '../store/observation.js';
import type { Store } from '../store/store.js';
import type { Unknown } from '../store/unknown.js';
import { registriesOf, updatableTargets } from '../updates/memory.js';
import type { CertificateHealth, ServerHealth } from './model.js';
import { count, size } from './words.js';

/** By host. */
export type Addresses = Record<string, string[]>;

function describeCertificates(certificates: CertificateHealth[]): string {
  const fine = certificates.filter(({ state }) => state === 'ok').length;
  const [soonest] = certificates.flatMap(({ not_after }) => not_after ?? []).sort();
  const end = soonest ? `, the first to end at ${formatTime(Date.parse(soonest))}` : '';
  return `${fine} of ${count(certificates.length, 'certificate')} fine${end}`;
}

function describeDisks({ disks }: ServerHealth): string {
  return disks.map(({ mount, free_bytes }) => `${size(free_bytes)} free at ${mount}`).join(', ');
}

function describeAddresses(addresses: Addresses): string {
  const hosts = Object.keys(addresses);
  const placeOf = (host: string): string =>
    addresses[host]?.length ? `at ${addresses[host].join(' and ')}` : 'nowhere';
  const groups = unique(hosts.map(placeOf)).map((place) => {
    const there = hosts.filter((host) => placeOf(host) === place);
    return `${there.length === 1 ? there[0] : count(there.length, 'host')} ${place}`;
  });
  return groups.join(', ') || 'no host';
}

export function certificatesOf(store: Store, profile: string): Observation<CertificateHealth[]> {
  return new Observation(store, 'certificates', profile, describeCertificates);
}

export function disksOf(store: Store, profile: string): Observation<ServerHealth> {
  return new Observation(store, 'disks', profile, describeDisks);
}

export function dnsOf(store: Store, profile: string): Observation<Addresses> {
  return new Observation(store, 'dns', profile, describeAddresses);
}

/** Where a profile says that its hosts should point. Without any, nothing but `davit doctor` looks them up. */
export function placesOf(profile: Profile): string[] {
  return unique([...toList(profile.address), ...profile.dns.flatMap(({ address }) => address ?? [])]);
}

/** When a backup of any app last went from this profile to its repository. */
export function lastBackupAt(store: Store, profile: string): number | undefined {
  const targets = store.targets.all().filter((target) => target.profile === profile);
  return Math.max(0, ...targets.map((target) => backupLogOf(store, target).last?.at ?? 0)) || undefined;
}

/** Its value is whether the repository has been made. */
export function repositoryOf(store: Store, profile: string): Observation<boolean> {
  const backedUpAt = lastBackupAt(store, profile);
  const latest = backedUpAt ? `, and the last backup is from ${formatTime(backedUpAt)}` : '';
  const describe = (isMade: boolean): string => (isMade ? `it opened${latest}` : 'it had not been made yet');
  const repository = new Observation(store, 'backups', profile, describe);
  // A backup that arrived is a look too.
  if (backedUpAt && backedUpAt > (repository.get().last?.at ?? 0)) repository.saw(true, backedUpAt);
  return repository;
}

function unknownsOn({ store }: Agent, profile: Profile): Unknown[] {
  const { name, backups } = profile;
  return [
    engineOf(store, name),
    certificatesOf(store, name),
    disksOf(store, name),
    ...(placesOf(profile).length > 0 ? [dnsOf(store, name)] : []),
    ...(backups.repository ? [repositoryOf(store, name)] : []),
  ].flatMap((observation) => observation.unknown() ?? []);
}

/** Everything at which the latest look failed, whoever took it. This asks nothing, and reads only the database. */
export function allUnknowns(agent: Agent): Unknown[] {
  const { config, store } = agent;
  const checked = updatableTargets(store).filter(
    (target) => target.live && (config.monitor.image_updates || findSource(config, target)?.updates),
  );
  return [
    ...agent.profiles().flatMap((name) => unknownsOn(agent, agent.host(name).profile)),
    ...reposOf(config, store.targets.all()).flatMap((repo) => headsOf(store, repo).unknown() ?? []),
    ...checked.flatMap((target) => registriesOf(store, target).unknown() ?? []),
  ];
}
