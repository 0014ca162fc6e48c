import type { Agent, Duty } from '../agent/agent.js';
import { atEachTurn } from '../agent/schedule.js';
import type { Profile } from '../config/profiles.js';
import type { TlsSettings } from '../config/schema/provisioning.js';
import { tlsOf } from '../config/tls.js';
import { messageOf } from '../errors/failure.js';
import type { Host } from '../host/host.js';
import { digest } from '../names/digest.js';
import { type CertificateFiles, installCertificates, stampOf } from '../proxy/certificates.js';
import type { Progress } from '../store/progress.js';
import { type Bundle, readCaRoot, readOwnBundle } from './bundle.js';
import { Wildcard } from './wildcard.js';

/** For an agent that serves: the stamp that each profile's Caddy was last seen to run with. */
const confirmed = new WeakMap<Agent, Map<string, string>>();

function wildcardOf(agent: Agent, profile: Profile, tls: TlsSettings): Wildcard | undefined {
  return tls.challenge === 'dns' ? new Wildcard(agent.config, agent.store, profile, tls) : undefined;
}

/** Reads what the proxy should hold, and leaves word of it for reports. */
function survey(agent: Agent, profile: Profile, tls: TlsSettings): { files: CertificateFiles; faults: string[] } {
  const { folder } = agent.config;
  const faults: string[] = [];
  const attempt = <T>(read: () => T): T | undefined => {
    try {
      return read();
    } catch (error) {
      faults.push(messageOf(error));
      return undefined;
    }
  };
  const wildcard = wildcardOf(agent, profile, tls);
  const issued = wildcard?.current();
  const own = tls.certificates.map((pair) => ({
    id: digest(pair, 8),
    bundle: attempt(() => readOwnBundle(folder, pair)),
  }));
  const { ca_root } = tls;
  const files = {
    wildcard: wildcard && { domain: profile.domain, pem: issued?.pem },
    own: own.map(({ id, bundle }) => ({ id, pem: bundle?.pem })),
    caRoot: ca_root ? { pem: attempt(() => readCaRoot(folder, ca_root)) } : undefined,
  };
  const ends = [issued, ...own.map(({ bundle }) => bundle)].flatMap((each?: Bundle) => each?.notAfter ?? []);
  const error = [wildcard?.failure()?.error, ...faults].filter(Boolean).join('\n') || undefined;
  const notAfter = ends.length > 0 ? Math.min(...ends) : undefined;
  agent.store.setFact(`certificate:${profile.name}`, notAfter || error ? { notAfter, error } : undefined);
  return { files, faults };
}

async function renew(wildcard: Wildcard, log: Pick<Progress, 'info' | 'warn'>, signal?: AbortSignal): Promise<boolean> {
  const names = wildcard.names.join(', ');
  try {
    const renewed = await wildcard.renewIfDue(signal);
    if (renewed) log.info(`Got a certificate for ${names}.`);
    return renewed;
  } catch (error) {
    const next = new Date(wildcard.failure()?.retryAt ?? Date.now()).toISOString();
    log.warn(`No new certificate for ${names}. ${messageOf(error)} The next try is after ${next}.`);
    return false;
  }
}

/** Puts the profile's certificates in the proxy, and says whether Caddy has yet to load them. */
export async function shipCertificates(agent: Agent, host: Host, progress: Progress): Promise<boolean> {
  const { profile } = host;
  const tls = typeof profile.tls === 'object' ? tlsOf(profile) : undefined;
  if (!tls) {
    agent.store.setFact(`certificate:${profile.name}`, undefined);
    return false;
  }
  // An agent orders in the background, so that no deploy waits for a CA. A command has only this chance.
  const wildcard = confirmed.has(agent) ? undefined : wildcardOf(agent, profile, tls);
  if (wildcard) await renew(wildcard, progress);
  const { files, faults } = survey(agent, profile, tls);
  for (const fault of faults) progress.warn(`${fault} The proxy keeps what it has.`);
  const changed = await installCertificates(host.proxy, files);
  if (!changed) confirmed.get(agent)?.set(profile.name, stampOf(files));
  return changed;
}

function watch(agent: Agent, profile: Profile, tls: TlsSettings, signal: AbortSignal): void {
  const wildcard = wildcardOf(agent, profile, tls);
  const reload = (): unknown =>
    agent.enqueue({ kind: 'proxy', subject: '', profile: profile.name, trigger: 'monitor' });
  let checking = false;
  const check = async (first: boolean): Promise<void> => {
    if (checking) return;
    checking = true;
    const renewed = await (wildcard && renew(wildcard, agent.log, signal));
    checking = false;
    if (signal.aborted) return;
    const stamp = stampOf(survey(agent, profile, tls).files);
    // The start has a proxy job of its own.
    if (first ? renewed : stamp !== confirmed.get(agent)?.get(profile.name)) reload();
  };
  const start = (first: boolean): void => agent.background(`Certificates of ${profile.name}`, check(first));
  start(true);
  atEachTurn({ schedule: tls.renew_schedule }, signal, () => start(false));
}

/** Renews wildcards, and has Caddy serve every certificate that changes. */
export const keepCertificates: Duty = (agent, mode, signal) => {
  if (mode !== 'serve') return;
  confirmed.set(agent, new Map());
  for (const { profile } of agent.profiles().map((name) => agent.host(name))) {
    const tls = tlsOf(profile);
    if (tls && (tls.challenge === 'dns' || tls.certificates.length > 0)) watch(agent, profile, tls, signal);
  }
};
