import { createSecureContext, rootCertificates, type SecureContext } from 'node:tls';
import { DavitError } from '../../config/errors.js';
import { readTextFile, resolvePath } from '../../config/settings-file.js';
import { toMs } from '../../config/values.js';
import type { Agent } from '../../deploy/agent.js';
import type { AppStatus } from '../../deploy/status.js';
import { proxyNames } from '../../proxy/container.js';
import { hostsOf } from '../../proxy/site.js';
import { execIn } from '../../server/containers.js';
import { withDeadline } from '../../server/waiting.js';
import type { CertificateHealth } from '../model.js';
import { handshake } from './handshake.js';
import { sideBySide } from './side-by-side.js';
import { proxyAddress, servedHosts } from './sites.js';

const INTERNAL_ROOT = '/data/caddy/pki/authorities/local/root.crt';
/** How long a new site may wait for its first certificate. */
const ISSUING_MS = 10 * 60_000;

/** Remembered, so that a paused or busy proxy does not make every certificate look untrusted. */
async function internalRoot(agent: Agent, name: string, timeoutMs: number): Promise<string | undefined> {
  const { server, profile } = agent.host(name);
  const reading = execIn(server, proxyNames(profile).container, ['cat', INTERNAL_ROOT], { timeoutMs });
  const read = await withDeadline(reading, timeoutMs, 'The proxy').catch(() => undefined);
  if (read?.code === 0) agent.store.setFact(`internal-root:${name}`, read.output);
  return agent.store.fact<string>(`internal-root:${name}`);
}

async function trustFor(agent: Agent, name: string, timeoutMs: number): Promise<SecureContext> {
  const { monitor, folder } = agent.config;
  const own = monitor.ca_file && readTextFile(resolvePath(folder, monitor.ca_file));
  if (monitor.ca_file && !own?.includes('BEGIN CERTIFICATE'))
    throw new DavitError(`${monitor.ca_file} is missing or holds no PEM certificate. Correct monitor.ca_file.`);
  if (agent.host(name).profile.tls === 'internal')
    return createSecureContext({ ca: [await internalRoot(agent, name, timeoutMs), own].flatMap((pem) => pem || []) });
  return createSecureContext(own ? { ca: [...rootCertificates, own] } : {});
}

/** What each host of one server serves. `statuses` are those of its apps. */
export async function probeCertificates(
  agent: Agent,
  name: string,
  statuses: AppStatus[],
): Promise<CertificateHealth[]> {
  const { profile } = agent.host(name);
  const hosts = profile.tls === 'none' ? [] : servedHosts(agent.config, profile, statuses);
  if (hosts.length === 0) return [];
  const timeoutMs = toMs(agent.config.monitor.timeout);
  const trust = await trustFor(agent, name, timeoutMs);
  const endpoint = { address: proxyAddress(profile), port: profile.proxy.https_port, trust, timeoutMs };
  const young = hostsOf(
    statuses.flatMap(({ record }) => (record && Date.now() - record.deployedAt < ISSUING_MS ? record.sites : [])),
  );
  return sideBySide(hosts, async (host): Promise<CertificateHealth> => {
    const seen = await handshake(host, endpoint);
    // Caddy answers for a host that has none yet with an alert, or with its own CA's fallback certificate.
    const hasNone =
      /no certificate/.test(seen.error ?? '') || (!seen.name_matches && /^Caddy Local/.test(seen.issuer ?? ''));
    return { ...seen, profile: name, state: hasNone && young.includes(host) ? 'pending' : seen.state };
  });
}

/** Why davit's own renewal of a profile's certificate is failing, if it is. */
export function renewalError(agent: Agent, profile: string): string | undefined {
  return agent.store.fact<{ error?: string }>(`certificate:${profile}`)?.error;
}
