import { reachAgent } from '../agent/relay.js';
import { shipCertificates } from '../certs/keeper.js';
import { prepareHosts } from '../dns/keeper.js';
import { DavitError, messageOf, Outage } from '../errors/failure.js';
import { toMs } from '../formats/duration.js';
import type { Host } from '../host/host.js';
import { observe, unrecordedApps } from '../host/observe.js';
import { type AppRecord, isForwarding, sectionOf, slotsOf } from '../host/record.js';
import { separateApps } from '../host/separation.js';
import { dropSiteNetworks } from '../host/site-network.js';
import { staticFilesOf } from '../host/traffic.js';
import { agentSections } from '../proxy/agent-site.js';
import { buildProxyImage, isBuildDue, proxyImage, removeEarlierBuilds } from '../proxy/image.js';
import { requirePortalKept } from '../proxy/plugins.js';
import { externalSections } from '../proxy/resolve.js';
import { hostsOf } from '../proxy/site.js';
import { joinSiteNetworks, listSiteNetworks } from '../proxy/site-networks.js';
import { recover } from '../release/settle.js';
import { LABEL } from '../server/containers.js';
import { sourcesOf } from '../sources/sources.js';
import type { RunningJob } from './job.js';
import { reviewSite } from './releasing/review-site.js';

/** After the database was lost, the server's records say whose each name is and which repos were discovered. */
function relearn({ agent, job }: RunningJob, { app, source, commit }: AppRecord): void {
  const id = { app, profile: job.profile };
  const sources = sourcesOf(agent.config, source.repo);
  if (agent.store.targets.get(id) || sources.length === 0) return;
  agent.store.targets.put({ ...id, ...source, source: 0, head: commit, after: [], live: { commit, urls: [] } });
  if (sources[0]?.owner) agent.enqueue({ kind: 'sync', subject: source.repo, profile: '', trigger: 'start' });
}

function comeBackAt({ agent, job }: RunningJob, time: number): void {
  const { jobs } = agent.store;
  const next = jobs.get(jobs.add({ kind: 'proxy', subject: '', profile: job.profile, trigger: 'monitor' }));
  if (next) jobs.postpone(next, time, '');
}

/** Has the proxy on the site networks that are needed, whatever was cut off or done by hand. */
async function rejoinApps(host: Host, records: AppRecord[]): Promise<void> {
  for (const { Labels } of await listSiteNetworks(host.server)) {
    const record = records.find(({ app }) => app === Labels?.[LABEL.app]);
    // With no record, it may be an app whose record was lost, and which still serves.
    if (record) await dropSiteNetworks(host, record.app, record);
  }
  await joinSiteNetworks(host.server, host.proxy.control.container);
}

/** Builds the image that `proxy.plugins` asks for. Where that fails and a proxy is there to serve on, says why. */
async function buildPlugins({ agent, progress, signal }: RunningJob, host: Host): Promise<string | undefined> {
  const { server, buildCache, profile } = host;
  await server.connect();
  if (!(await isBuildDue(server))) return undefined;
  await host.lease.take();
  progress.info(`Building Caddy with ${profile.proxy.plugins.join(', ')}. This takes some minutes.`);
  const timeoutMs = toMs(agent.config.build_timeout);
  try {
    await buildCache.noting(progress, () =>
      buildProxyImage(server, { signal, timeoutMs, onLine: (line) => progress.output(line) }),
    );
    return undefined;
  } catch (error) {
    if (signal.aborted || !(await host.proxy.inspect())) throw error;
    return `The earlier proxy serves on. ${messageOf(error)}`;
  } finally {
    await buildCache.trim().catch((error) => progress.warn(`The build cache could not be pruned: ${messageOf(error)}`));
  }
}

/** Moves to the profile's image and ports, or says why the earlier proxy serves on. */
async function upgrade({ progress }: RunningJob, { proxy, server, profile }: Host): Promise<string[]> {
  const earlier = await proxy.inspect();
  try {
    await proxy.upgrade((message) => progress.warn(message));
  } catch (error) {
    if (error instanceof Outage) throw error;
    return [messageOf(error)];
  }
  if (earlier?.Config.Image !== proxyImage(profile)) await removeEarlierBuilds(server);
  return [];
}

/** Brings a server's proxy in line with the profile, the templates and the records. Only backups, drills and chores run beside it. */
export async function tendProxy(running: RunningJob): Promise<void> {
  const { agent, job, progress } = running;
  const host = agent.host(job.profile);
  const { proxy, profile } = host;
  const buildFault = await buildPlugins(running, host);
  const faults = buildFault ? [buildFault] : [];
  await host.open();
  const found = await host.records.read();
  const backedUp = agent.store.jobs.runningInBackground(job.profile);
  const cutOff = found.journals.filter(({ app }) => !backedUp.includes(app));
  for (const { app } of cutOff) await recover(host, app, progress);
  const { records } = cutOff.length > 0 ? await host.records.read() : found;
  if (!buildFault) faults.push(...(await upgrade(running, host)));
  const live = records.filter((record) => !record.removed);
  const forwarding = records.filter(isForwarding);
  await rejoinApps(host, records);
  await proxy.control.flip(new Map([...live, ...forwarding].flatMap((record) => [...slotsOf(record)])));
  await reachAgent(agent, host, progress);
  const force = await shipCertificates(agent, host, progress);
  const own = [...externalSections(profile, agent.config.folder), ...agentSections(agent.config, profile)];
  const served = await proxy.live();
  const fresh = hostsOf(own.flatMap(({ sites }) => sites)).filter((name) => !served.includes(name));
  if (fresh.length > 0) await prepareHosts(agent, host, fresh, progress);
  const unrecorded = unrecordedApps(await observe(host.server), profile.root, records);
  const adoptions = agent.store.jobs.queuedOn(job.profile, 'adopt');
  for (const app of unrecorded.filter((name) => !adoptions.some(({ subject }) => subject === name)))
    progress.warn(
      `${app} runs, but its record in ${host.records.path(app)} is gone. \`davit adopt ${app}\` takes it back.`,
    );
  const sections = [...[...live, ...forwarding].map(sectionOf), ...own];
  requirePortalKept(sections, profile);
  faults.push(...(await proxy.publishAll(sections, force || job.options.force, unrecorded)));
  if ((await proxy.live()) !== served)
    progress.info('The Caddyfile follows the profile and templates as they are now.');
  await proxy.waitForCertificates(faults.length > 0 ? [] : fresh);
  if (await separateApps(host, live, progress)) comeBackAt(running, Date.now() + 60_000);
  else if (forwarding.length > 0) comeBackAt(running, Math.min(...forwarding.map(({ moved }) => moved?.until ?? 0)));
  for (const record of live) {
    relearn(running, record);
    await reviewSite(running, record, records);
    const present = await Promise.all(
      Object.values(record.statics).map((id) => staticFilesOf(host, record.app).has(id)),
    );
    if (present.includes(false))
      agent.enqueue({ kind: 'heal', subject: record.app, profile: job.profile, trigger: 'monitor' });
  }
  agent.events.emit('sites', job.profile, true);
  if (faults.length > 0) throw new DavitError(faults.join('\n'));
}
