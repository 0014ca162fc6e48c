import type { Host } from '../../host/host.js';
import { externalSections, urlOf } from '../../proxy/resolve.js';
import { dialAddresses } from '../../proxy/site.js';
import type { ExternalHealth } from '../model.js';
import { isOnDemand } from './certificates.js';
import { sideBySide } from './side-by-side.js';
import { probeRequest, proxyAddress } from './sites.js';

/** Asks each external site through the proxy. `greeted` names the hosts whose certificate was looked at. */
export function probeExternal(
  host: Host,
  configFolder: string,
  greeted: string[],
  timeoutMs: number,
): Promise<ExternalHealth[]> {
  const { profile } = host;
  const sites = externalSections(profile, configFolder)
    .flatMap((section) => section.sites)
    // A request would have the proxy order its certificate.
    .filter((site) => !isOnDemand(site.host, profile) || greeted.includes(site.host));
  return sideBySide(sites, async (site) => {
    const upstream = site.routes[0]?.upstreams?.blue;
    const [address = ''] = upstream ? dialAddresses(upstream, 'blue') : [];
    const result = await probeRequest(`${urlOf(site.host, profile)}/`, proxyAddress(profile), timeoutMs);
    // A login or an allow list makes the proxy answer by itself.
    const mayBeProxy = !!result.status && result.status >= 300 && result.status < 500;
    const [reached] = mayBeProxy ? await host.proxy.control.answers([{ address, host: site.host }]) : [200];
    const unreached = { status: null, ms: null, error: 'the proxy cannot connect to it' };
    return { host: site.host, profile: profile.name, address, ...result, ...(!reached && unreached) };
  });
}
