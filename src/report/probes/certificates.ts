import { createSecureContext, rootCertificates, type SecureContext } from 'node:tls';
import type { Agent } from '../../agent/agent.js';
import type { Profile } from '../../config/profiles.js';
import type { TlsSettings } from '../../config/schema/provisioning.js';
import { isAllInternal, tlsOf } from '../../config/tls.js';
import { DavitError } from '../../errors/failure.js';
import { toMs } from '../../formats/duration.js';
import { readTextFile } from '../../formats/text.js';
import { coversHost } from '../../names/host.js';
import { resolvePath } from '../../names/path.js';
import { proxyNames } from '../../proxy/names.js';
import { hostsOf } from '../../proxy/site.js';
import { execIn } from '../../server/containers.js';
import { withDeadline } from '../../server/waiting.js';
import type { AppStatus } from '../../status/status.js';
import type { CertificateHealth } from '../model.js';
import { handshake, NO_CERTIFICATE } from './handshake.js';
import { sideBySide } from './side-by-side.js';
import { proxyAddress, servedHosts } from './sites.js';

const INTERNAL_ROOT = '/data/caddy/pki/authorities/local/root.crt';
/** How long a new site may wait for its first certificate. */
const ISSUING_MS = 10 * 60_000;

async function inProxy(agent: Agent, name: string, argv: string[]): Promise<string | undefined> {
  const { server, profile } = agent.host(name);
  const timeoutMs = toMs(agent.config.monitor.timeout);
  const running = execIn(server, proxyNames(profile).container, argv, { timeoutMs });
  const result = await withDeadline(running, timeoutMs, 'The proxy');
  return result?.code === 0 ? result.output : undefined;
}

/** Remembered, so that a paused or busy proxy does not make every certificate look untrusted. */
async function internalRoot(agent: Agent, name: string): Promise<string | undefined> {
  const pem = await inProxy(agent, name, ['cat', INTERNAL_ROOT]).catch(() => undefined);
  if (pem) agent.store.setFact(`internal-root:${name}`, pem);
  return agent.store.fact<string>(`internal-root:${name}`);
}

async function trustFor(agent: Agent, profile: Profile, tls: TlsSettings): Promise<SecureContext> {
  const { monitor, folder } = agent.config;
  const read = (path?: string): string | undefined => path && readTextFile(resolvePath(folder, path));
  if (monitor.ca_file && !read(monitor.ca_file)?.includes('BEGIN CERTIFICATE'))
    throw new DavitError(`${monitor.ca_file} is missing or holds no PEM certificate. Correct monitor.ca_file.`);
  const internal = tls.issuer === 'internal';
  const roots = [read(monitor.ca_file), read(tls.ca_root), internal && (await internalRoot(agent, profile.name))];
  const ca = roots.flatMap((pem) => pem || []);
  // The public roots take megabytes once parsed, so they are left out where no public certificate can be served.
  if (isAllInternal(tls)) return createSecureContext({ ca });
  return createSecureContext(ca.length > 0 ? { ca: [...rootCertificates, ...ca] } : {});
}

export function isOnDemand(host: string, profile: Profile): boolean {
  return coversHost(tlsOf(profile)?.on_demand ?? [], host);
}

/** A handshake would make Caddy order a certificate for an on-demand host that has had no visit yet. */
async function withoutUnvisited(agent: Agent, profile: Profile, hosts: string[]): Promise<string[]> {
  if (!hosts.some((host) => isOnDemand(host, profile))) return hosts;
  const stored = await inProxy(agent, profile.name, ['find', '/data/caddy/certificates', '-name', '*.crt']);
  return hosts.filter((host) => !isOnDemand(host, profile) || stored?.includes(`/${host}.crt`));
}

/** What each host of one server serves. `statuses` are those of its apps. */
export async function probeCertificates(
  agent: Agent,
  name: string,
  statuses: AppStatus[],
): Promise<CertificateHealth[]> {
  const { profile } = agent.host(name);
  const tls = tlsOf(profile);
  const hosts = await withoutUnvisited(agent, profile, servedHosts(agent.config, profile, statuses));
  if (!tls || hosts.length === 0) return [];
  const timeoutMs = toMs(agent.config.monitor.timeout);
  const trust = await trustFor(agent, profile, tls);
  const endpoint = { address: proxyAddress(profile), port: profile.proxy.https_port, trust, timeoutMs };
  const young = hostsOf(
    statuses.flatMap(({ record }) => (record && Date.now() - record.deployedAt < ISSUING_MS ? record.sites : [])),
  );
  return sideBySide(hosts, async (host): Promise<CertificateHealth> => {
    const seen = await handshake(host, endpoint);
    // For a host that has no certificate, Caddy falls back on one that its own CA made for another name.
    const missing =
      seen.state === 'missing' || (seen.state === 'wrong_name' && !!seen.issuer?.startsWith('Caddy Local'));
    if (!missing) return { ...seen, profile: name };
    return { host, profile: name, state: young.includes(host) ? 'pending' : 'missing', ...NO_CERTIFICATE };
  });
}

/** Why davit's own renewal of a profile's certificate is failing, if it is. */
export function renewalError(agent: Agent, profile: string): string | undefined {
  return agent.store.fact<{ error?: string }>(`certificate:${profile}`)?.error;
}
