import http from 'node:http';
import https from 'node:https';
import { createSecureContext } from 'node:tls';
import type { Config } from '../../config/load.js';
import type { Profile } from '../../config/profiles.js';
import { causeOf } from '../../errors/cause.js';
import { agentSections } from '../../proxy/agent-site.js';
import { externalSections, fullHost } from '../../proxy/resolve.js';
import { hostsOf } from '../../proxy/site.js';
import type { AppStatus } from '../../status/status.js';
import type { RequestResult } from '../model.js';

/** Where this machine reaches a profile's proxy. Sites are never looked up by name, so DNS is a check of its own. */
export function proxyAddress({ docker, address, proxy }: Profile): string {
  if (docker.startsWith('ssh://')) return address ?? new URL(docker).hostname.replace(/^\[|\]$/g, '');
  return proxy.bind && !['0.0.0.0', '::'].includes(proxy.bind) ? proxy.bind : '127.0.0.1';
}

/** Every host that a profile's proxy serves. */
export function servedHosts(config: Config, profile: Profile, statuses: AppStatus[]): string[] {
  const sections = [...externalSections(profile, config.folder), ...agentSections(config, profile)];
  const sites = [...statuses.flatMap(({ record }) => record?.sites ?? []), ...sections.flatMap((each) => each.sites)];
  const portal = profile.portal ? [fullHost(profile.portal.host, profile)] : [];
  return [...new Set([...hostsOf(sites), ...portal])].sort();
}

/** Asks for a URL at `address`, and times it from the connection to the first byte. Certificates are judged elsewhere. */
export function probeRequest(url: string, address: string, timeoutMs: number): Promise<RequestResult> {
  const { protocol, host, hostname, port, pathname } = new URL(url);
  const signal = AbortSignal.timeout(timeoutMs);
  const headers = { host, 'user-agent': 'davit-report' };
  const options = { host: address, port, path: pathname, headers, signal, agent: false };
  // With no roots named, Node would parse all of its own for a check that is not made.
  const tls = { servername: hostname, rejectUnauthorized: false, secureContext: createSecureContext({ ca: [] }) };
  let start = performance.now();
  return new Promise((resolve) => {
    const sent = protocol === 'https:' ? https.get({ ...options, ...tls }) : http.get(options);
    sent.on('socket', (socket) =>
      socket.once(protocol === 'https:' ? 'secureConnect' : 'connect', () => {
        start = performance.now();
      }),
    );
    sent.on('response', (response) => {
      resolve({ url, status: response.statusCode ?? null, ms: Math.round(performance.now() - start) });
      response.destroy();
    });
    sent.on('error', (error) => {
      const cause = signal.aborted ? `no answer within ${timeoutMs / 1000} s` : causeOf(error);
      resolve({ url, status: null, ms: null, error: cause });
    });
  });
}
