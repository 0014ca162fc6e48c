import { sectionOf, urlsOf } from '../host/record.js';
import { staticFilesOf } from '../host/traffic.js';
import type { Plan } from '../plan/plan.js';
import { hostsOf } from '../proxy/site.js';
import type { ReleaseContext } from './request.js';

/** Has Caddy check the sites, ships static files, and returns the hosts that are new. */
export async function prepareSites(
  { revision, routing, before, next }: Plan,
  context: ReleaseContext,
): Promise<string[]> {
  const { host, tree } = revision;
  const fresh = hostsOf(next.sites).filter((name) => !hostsOf(before?.sites ?? []).includes(name));
  await host.proxy.check(sectionOf(next));
  for (const [link, set] of routing.statics) await staticFilesOf(host, next.app).ship(set, tree, before?.statics[link]);
  if (fresh.length > 0) await context.prepareHosts(fresh);
  return fresh;
}

/** Says that a release is live, once its new hosts can be reached. */
export async function announce(
  { revision: { host }, next }: Plan,
  freshHosts: string[],
  context: ReleaseContext,
): Promise<void> {
  context.onLive();
  await host.proxy.waitForCertificates(freshHosts);
  const seconds = ((Date.now() - context.history.release.started_at) / 1000).toFixed(1);
  const where = next.sites.length > 0 ? ` at ${urlsOf(next, host.profile).join(', ')}` : '';
  context.progress.info(`Live after ${seconds} s${where}`);
}
