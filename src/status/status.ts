import type { Agent } from '../agent/agent.js';
import { messageOf } from '../errors/failure.js';
import { mask } from '../errors/mask.js';
import type { Host } from '../host/host.js';
import { type Seen, unrecordedApps } from '../host/observe.js';
import { type AppRecord, containersOf, SITE_DOUBT_FIX, siteDoubtOf, urlsOf } from '../host/record.js';
import { runtimeOf } from '../runtime/pick.js';
import { withDeadline } from '../server/waiting.js';
import { liveCommit } from '../sources/tried.js';
import type { Target } from '../store/targets.js';
import { findSilentSites } from './silence.js';
import type { AppState } from './state.js';
import type { AppVerdict, Sighting } from './verdict.js';
import { liveVerdict, undeployedVerdict, withDelay } from './verdict.js';

/** A dead link or engine fails by itself within seconds. This is for one that is merely busy, and must not pass for dead. */
const SIGHT_MS = 20_000;

export interface AppStatus {
  name: string;
  profile: string;
  state: AppState;
  reason: string;
  /** The full hash that is live. */
  commit: string | null;
  /** The branch head, as last fetched. */
  head: string | null;
  urls: string[];
  record?: AppRecord;
  containers: Seen[];
}

async function sight(host: Host, busy: string[]): Promise<Sighting> {
  const { server, records, proxy } = host;
  await server.connect();
  const [state, health, info] = await Promise.all([
    records.read(),
    runtimeOf(server.profile).health(server),
    proxy.reach(),
  ]);
  const proxyRuns = !!info;
  const unfinished = state.journals.map(({ app }) => app);
  const seemsWell = (record: AppRecord): boolean =>
    !record.removed &&
    !record.stopped &&
    ![...busy, ...unfinished].includes(record.app) &&
    !health.driftOf(record) &&
    !health.faultOf(record);
  // A proxy that goes away meanwhile shows at the next look.
  const silent = await findSilentSites(host, proxyRuns ? state.records.filter(seemsWell) : [], health.seen).catch(
    () => new Map<string, string>(),
  );
  const unrecorded = unrecordedApps(health.seen, server.profile.root, [...state.records, ...state.journals]);
  return {
    records: state.records,
    unfinished,
    silent,
    unrecorded,
    ...health,
    proxyRuns,
    root: server.profile.root,
  };
}

/** The state of each app on one server, from its engine and its records. */
export async function profileStatuses(
  agent: Agent,
  profile: string,
  fetched?: Promise<Target[]>,
): Promise<AppStatus[]> {
  const busy = (): string[] => agent.busyApps(profile);
  const busyBefore = busy();
  const look = async (): Promise<Sighting> => sight(agent.host(profile), busyBefore);
  const sighting = await withDeadline(look(), SIGHT_MS, profile).catch((error) => mask(messageOf(error)));
  const backingUp = agent.store.jobs
    .unfinished()
    .filter((job) => job.kind === 'backup' && job.state === 'running' && job.profile === profile);
  // For the moment in which a backup has it frozen.
  const frozen = backingUp
    .map(({ subject }) => subject)
    .filter((app) => typeof sighting !== 'string' && sighting.unfinished.includes(app));
  const deploying = [...busyBefore, ...busy(), ...frozen];
  const targets = (await (fetched ?? agent.store.targets.all())).filter((target) => target.profile === profile);
  if (typeof sighting === 'string') {
    return targets.map(({ app, live, head }) => ({
      ...{ name: app, profile, state: 'unreachable', reason: sighting },
      ...{ commit: live?.commit ?? null, head: head || null, urls: live?.urls ?? [], containers: [] },
    }));
  }
  const postponed = agent.store.jobs.queuedOn(profile, 'deploy');
  const names = new Set([
    ...targets.map(({ app }) => app),
    ...sighting.records.filter((record) => !record.removed).map(({ app }) => app),
  ]);
  return [...names].map((name) => {
    const target = targets.find(({ app }) => app === name);
    const stored = sighting.records.find(({ app }) => app === name);
    const record = stored?.removed ? undefined : stored;
    const settled = record ? liveVerdict(record, target, sighting) : undeployedVerdict(name, target, stored, sighting);
    const [state, reason]: AppVerdict = deploying.includes(name)
      ? ['deploying', `\`davit history ${name}\` follows it`]
      : withDelay(settled, postponed.find(({ subject }) => subject === name)?.outcome);
    const doubt = siteDoubtOf(record);
    const ours = containersOf(record);
    const containers = sighting.seen.filter(({ id }) => ours.includes(id));
    const urls = urlsOf(record, agent.host(profile).profile);
    return {
      name,
      profile,
      state,
      reason: doubt ? `${reason}; ${doubt}. ${SITE_DOUBT_FIX}` : reason,
      commit: record ? liveCommit(record, target) : null,
      head: target?.head || null,
      urls,
      record,
      containers,
    };
  });
}

export async function appStatuses(agent: Agent, fetched?: Promise<Target[]>): Promise<AppStatus[]> {
  const statuses = await Promise.all(agent.profiles().map((profile) => profileStatuses(agent, profile, fetched)));
  return statuses.flat().sort((a, b) => a.name.localeCompare(b.name) || a.profile.localeCompare(b.profile));
}
