import type { Agent } from '../agent/agent.js';
import { messageOf } from '../errors/failure.js';
import { mask } from '../errors/mask.js';
import { findTwin, observe, type Seen, unrecordedApps } from '../host/observe.js';
import { type AppRecord, containersOf, urlsOf } from '../host/record.js';
import { driftOf, faultOf } from '../runtime/compose/health.js';
import { observeSwarm, stackDriftOf, stackFaultOf } from '../runtime/swarm/health.js';
import type { SwarmService } from '../runtime/swarm/services.js';
import { withDeadline } from '../server/waiting.js';
import { liveCommit } from '../sources/tried.js';
import type { Target } from '../store/targets.js';
import type { AppState } from './state.js';

/** A dead link or engine fails by itself within seconds. This is for one that is merely busy, and must not pass for dead. */
const SIGHT_MS = 20_000;

type Verdict = [state: AppState, reason: string];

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

function undeployedVerdict(
  app: string,
  target: Target | undefined,
  record: AppRecord | undefined,
  { seen, unrecorded }: Sighting,
): Verdict {
  if (unrecorded.includes(app)) return ['unmanaged', `its record is gone; \`davit adopt ${app}\` takes it back`];
  if (findTwin({ app, project: app, names: [] }, seen) || target?.tried?.error?.includes('davit adopt'))
    return ['unmanaged', `started by hand; \`davit adopt ${app}\` takes it over`];
  if (record?.removed) return ['new', `removed; a new commit or \`davit deploy ${app}\` brings it back`];
  return [
    'new',
    target?.tried?.error ? `its first deploy failed: ${target.tried.error.split('\n')[0]}` : 'not deployed yet',
  ];
}

function commitVerdict(record: AppRecord, target: Target | undefined): Verdict {
  if (!target || target.gone) return ['healthy', `left running, though ${target?.gone ?? 'no source names it'}`];
  const head = target.head.slice(0, 7);
  if (record.pinnedOver === target.head && record.commit !== target.head)
    return ['outdated', `rolled back, and stays until a commit after ${head} or \`davit deploy\``];
  if (target.tried?.error)
    return ['outdated', `${target.tried.commit.slice(0, 7)} failed: ${target.tried.error.split('\n')[0]}`];
  if (!target.head) return ['healthy', 'runs; its branch head is not known'];
  return liveCommit(record, target) === target.head
    ? ['healthy', `runs the head of ${target.branch}`]
    : ['outdated', `${target.branch} is at ${head}`];
}

interface Sighting {
  records: AppRecord[];
  /** Apps with a release that was begun and not ended. */
  unfinished: string[];
  unrecorded: string[];
  seen: Seen[];
  /** Only on a swarm. */
  services?: SwarmService[];
  proxyRuns: boolean;
}

function liveVerdict(
  record: AppRecord,
  target: Target | undefined,
  { seen, services, unfinished, proxyRuns }: Sighting,
): Verdict {
  if (record.stopped) return ['stopped', `until \`davit start ${record.app}\``];
  if (unfinished.includes(record.app))
    return ['drifted', 'a deploy was cut off; the next one, or the agent, finishes or undoes it'];
  const drift = services ? stackDriftOf(record, services) : driftOf(record, seen);
  if (drift) return ['drifted', drift];
  const fault =
    (services ? stackFaultOf(record, services) : faultOf(record, seen)) ??
    (record.sites.length > 0 && !proxyRuns ? 'the proxy is not running' : undefined);
  return fault ? ['degraded', fault] : commitVerdict(record, target);
}

/** Says why a deploy that is due has not happened. */
function withDelay([state, reason]: Verdict, outage?: string): Verdict {
  const waits = outage && (state === 'new' || state === 'outdated');
  return [state, waits ? `${reason}; waiting: ${outage.split('\n')[0]}` : reason];
}

async function sight(agent: Agent, profile: string): Promise<Sighting> {
  const { server, records, proxy } = agent.host(profile);
  await server.connect();
  const [state, seen, services, info] = await Promise.all([
    records.read(),
    observe(server),
    observeSwarm(server),
    proxy.inspect(),
  ]);
  const proxyRuns = info?.State.Status === 'running';
  const unrecorded = unrecordedApps(seen, server.profile.root, [...state.records, ...state.journals]);
  return {
    records: state.records,
    unfinished: state.journals.map(({ app }) => app),
    unrecorded,
    seen,
    services,
    proxyRuns,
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
  const sighting = await withDeadline(sight(agent, profile), SIGHT_MS, profile).catch((error) =>
    mask(messageOf(error)),
  );
  const deploying = [...busyBefore, ...busy()];
  const targets = (await (fetched ?? agent.store.targets.all())).filter((target) => target.profile === profile);
  if (typeof sighting === 'string') {
    return targets.map(({ app, live, head }) => ({
      ...{ name: app, profile, state: 'unreachable', reason: sighting },
      ...{ commit: live?.commit ?? null, head: head || null, urls: live?.urls ?? [], containers: [] },
    }));
  }
  const postponed = agent.store.jobs.queued().filter((job) => job.profile === profile && job.kind === 'deploy');
  const names = new Set([
    ...targets.map(({ app }) => app),
    ...sighting.records.filter((record) => !record.removed).map(({ app }) => app),
  ]);
  return [...names].map((name) => {
    const target = targets.find(({ app }) => app === name);
    const stored = sighting.records.find(({ app }) => app === name);
    const record = stored?.removed ? undefined : stored;
    const settled = record ? liveVerdict(record, target, sighting) : undeployedVerdict(name, target, stored, sighting);
    const [state, reason]: Verdict = deploying.includes(name)
      ? ['deploying', `\`davit history ${name}\` follows it`]
      : withDelay(settled, postponed.find(({ subject }) => subject === name)?.outcome);
    const ours = containersOf(record);
    const containers = sighting.seen.filter(({ id }) => ours.includes(id));
    const urls = urlsOf(record, agent.host(profile).profile);
    return {
      name,
      profile,
      state,
      reason,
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
