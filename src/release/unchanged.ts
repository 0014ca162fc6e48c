import type { AppRecord } from '../host/record.js';
import { containersOf } from '../host/record.js';
import { joinSiteNetwork, prepareSiteNetwork } from '../host/site-network.js';
import { route } from '../host/traffic.js';
import type { Plan } from '../plan/plan.js';
import { isNewVersion } from '../plan/plan.js';
import type { Rollout } from '../runtime/runtime.js';
import type { ReleaseRequest } from './request.js';

export function changesNothing(plan: Plan, rollout: Rollout): boolean {
  return rollout.isIdle && plan.swap.changes.length === 0 && !plan.before?.stopped && !isNewVersion(plan);
}

/** Where nothing needs a release, the proxy is still checked, as its templates or its volume may have changed. */
export async function confirmLive(
  { revision, next }: Plan,
  live: AppRecord,
  { pinnedOver }: ReleaseRequest,
): Promise<AppRecord> {
  const { host, model } = revision;
  // A build from a new base may have given the same image.
  const services = Object.entries(live.services).map(([name, service]) => [
    name,
    { ...service, bases: next.services[name]?.bases },
  ]);
  const record = {
    ...live,
    services: Object.fromEntries(services),
    commit: next.commit,
    source: next.source,
    siteChoice: next.siteChoice,
    pinnedOver,
  };
  if (containersOf(record).length > 0) await prepareSiteNetwork(host, record, model);
  await joinSiteNetwork(host, record, model);
  await route(host, record);
  if (JSON.stringify(record) !== JSON.stringify(live)) await host.records.save(record);
  return record;
}
