import { causeOf } from '../errors/cause.js';
import type { Host } from '../host/host.js';
import type { Journal } from '../host/journal.js';
import { unrecordedApps } from '../host/observe.js';
import type { AppRecord } from '../host/record.js';
import { runtimeOf } from '../runtime/pick.js';
import { findSilentSites } from './silence.js';
import { faultIn, type Sighting } from './verdict.js';

/** Whether this work may stop or pause what is live. A switch side by side does neither. */
function disturbs({ kind, data, before }: Journal, { profile }: Host): boolean {
  return !!kind || !!data || before.some(({ stops }) => stops) || runtimeOf(profile).routesToTasks;
}

/** Whether a container that should keep running had stopped before the release touched it. */
function wasDown({ attempt, before }: Journal, record: AppRecord): boolean {
  const lasting = Object.values(record.services).flatMap(({ job, containers }) => (job ? [] : containers));
  const isDown = ({ id, running, restart }: Journal['before'][number]): boolean =>
    lasting.includes(id) && !running && /^(always|unless-stopped)$/.test(restart);
  return attempt !== record.attempt && before.some(isDown);
}

/** One look at a server's engine, records and sites. `busy` names the apps that a job is working on. */
export async function sight(host: Host, busy: string[], intervalMs: number): Promise<Sighting> {
  const { server, proxy } = host;
  await server.connect();
  const [{ records, journals }, health, info] = await Promise.all([
    host.records.read(),
    runtimeOf(server.profile).health(server),
    proxy.reach(),
  ]);
  const live = records.filter(({ removed, stopped }) => !removed && !stopped);
  const journalOf = ({ app }: AppRecord, all = journals): Journal | undefined => all.find((each) => each.app === app);
  const isDisturbed = (record: AppRecord): boolean => {
    const journal = journalOf(record);
    return !!journal && disturbs(journal, host);
  };
  // A release under way has containers that the record lacks, which is no drift.
  const seemsWell = (record: AppRecord): boolean =>
    !isDisturbed(record) && !health.faultOf(record) && (!!journalOf(record) || !health.driftOf(record));
  const asked = info ? live.filter(seemsWell) : [];
  const unasked = new Map<string, string>();
  const silent = await findSilentSites(host, asked, health.seen, intervalMs).catch((error) => {
    for (const { app, sites } of asked) if (sites.length > 0) unasked.set(app, causeOf(error));
    return new Map<string, string>();
  });
  const sighting: Sighting = {
    records,
    journals,
    silent,
    unasked,
    ...health,
    proxyRuns: !!info,
    root: server.profile.root,
    unrecorded: unrecordedApps(health.seen, server.profile.root, [...records, ...journals]),
    inFlux: live
      .filter((record) => isDisturbed(record) && !wasDown(journalOf(record) as Journal, record))
      .map(({ app }) => app),
  };
  const suspects = live.filter((record) => busy.includes(record.app) && faultIn(record, sighting));
  if (suspects.length === 0) return sighting;
  // A release that took a step during this look may have caused the fault.
  const later = await host.records.read();
  const movedOn = suspects.filter(
    (record) =>
      journalOf(record)?.attempt !== journalOf(record, later.journals)?.attempt ||
      !later.records.some(({ attempt }) => attempt === record.attempt),
  );
  return { ...sighting, inFlux: [...sighting.inFlux, ...movedOn.map(({ app }) => app)] };
}
