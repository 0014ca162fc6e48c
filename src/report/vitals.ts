import type { Agent } from '../agent/agent.js';
import { engineOf } from '../status/last-seen.js';
import type { AppStatus } from '../status/status.js';
import type { Store } from '../store/store.js';
import type { Unknown } from '../store/unknown.js';
import type { CertificateHealth, ServerHealth } from './model.js';
import { certificatesOf, disksOf } from './observations.js';
import { probeCertificates } from './probes/certificates.js';

function lastKnownOf(certificate: CertificateHealth, at: number): CertificateHealth['last_known'] {
  const { state, not_after, last_known } = certificate;
  return state === 'unreachable' ? last_known : { state, not_after, at: new Date(at).toISOString() };
}

/** What each host served at the last look. If that look failed, or the server has since gone silent, none is known. */
export function knownCertificates(store: Store, profile: string): CertificateHealth[] {
  const { last, miss = engineOf(store, profile).get().miss } = certificatesOf(store, profile).get();
  if (!last) return [];
  if (!miss) return last.value.map((each) => ({ ...each, checked_at: new Date(last.at).toISOString() }));
  return last.value.map((each) => ({
    ...each,
    state: 'unknown',
    error: miss.cause,
    checked_at: new Date(last.at).toISOString(),
    last_known: lastKnownOf(each, last.at),
  }));
}

/** Shakes hands with each host. There is no result where that could not be tried. */
export function lookAtCertificates(
  agent: Agent,
  profile: string,
  statuses: AppStatus[],
): Promise<CertificateHealth[] | undefined> {
  const observation = certificatesOf(agent.store, profile);
  const { last } = observation.get();
  const withLastKnown = (certificate: CertificateHealth): CertificateHealth => {
    const earlier = certificate.state === 'unreachable' && last?.value.find(({ host }) => host === certificate.host);
    return earlier && last ? { ...certificate, last_known: lastKnownOf(earlier, last.at) } : certificate;
  };
  return observation.look(async () => (await probeCertificates(agent, profile, statuses)).map(withLastKnown));
}

/** The disks and memory of a server as last measured, and why that may no longer hold. */
export function knownUsage(store: Store, profile: string): { server?: ServerHealth; at?: number; unknown?: Unknown } {
  const disks = disksOf(store, profile);
  const { last } = disks.get();
  return { server: last?.value, at: last?.at, unknown: engineOf(store, profile).unknown() ?? disks.unknown() };
}

/** Keeps a measurement, or why it gave nothing. */
export function noteUsage(store: Store, server: ServerHealth): void {
  const disks = disksOf(store, server.name);
  if (server.error) disks.missed(server.error);
  else if (server.disks.length === 0) disks.missed('None of its disks could be measured. Check that `df` works there');
  else disks.saw(server);
}
