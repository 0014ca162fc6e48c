import type { Agent } from '../agent/agent.js';
import { toMs } from '../formats/duration.js';
import type { Seen } from '../host/observe.js';
import { type AppRecord, containersOf, SITE_DOUBT_FIX, siteDoubtOf, urlsOf } from '../host/record.js';
import { unique } from '../lists.js';
import { withDeadline } from '../server/waiting.js';
import { liveCommit } from '../sources/tried.js';
import { lastKnownIn, type Miss, missNow, toUnknown } from '../store/observation.js';
import type { Target } from '../store/targets.js';
import type { Unknown } from '../store/unknown.js';
import { headOf } from './head.js';
import { engineOf, lastStateOf, noteSilence, statesAfter } from './last-seen.js';
import { sight } from './sighting.js';
import type { AppState } from './state.js';
import { type AppVerdict, faultIn, liveVerdict, type Sighting, undeployedVerdict, withDelay } from './verdict.js';

/** A dead link or engine fails by itself within seconds. This is for one that is merely busy, and must not pass for dead. */
const SIGHT_MS = 20_000;
/** Jobs that leave what is live alone, but for what their journal says. */
const HARMLESS = ['deploy', 'heal', 'rollback', 'restart', 'backup', 'drill', 'chore'];

export interface AppStatus {
  name: string;
  profile: string;
  state: AppState;
  reason: string;
  /** Whether it serves. There is no verdict on one that is new, stopped, out of reach or in the middle of a hold. */
  up?: boolean;
  /** The full hash that is live. */
  commit: string | null;
  /** The branch head, as last seen. */
  head: string | null;
  head_seen_at: string | null;
  /** What could not be seen of it. */
  unknown: Unknown[];
  urls: string[];
  record?: AppRecord;
  containers: Seen[];
}

function headFields(agent: Agent, target: Target | undefined): Pick<AppStatus, 'head' | 'head_seen_at' | 'unknown'> {
  const { commit = target?.head, seenAt, unknown } = (target && headOf(agent, target)) ?? {};
  return {
    head: commit || null,
    head_seen_at: seenAt ? new Date(seenAt).toISOString() : null,
    unknown: unknown ? [unknown] : [],
  };
}

/** The apps of a server that gives no answer, as they were last seen. */
export function unreachableStatuses(agent: Agent, profile: string, miss: Miss, targets: Target[]): AppStatus[] {
  const states = engineOf(agent.store, profile).get().last?.value ?? {};
  return targets
    .filter((target) => target.profile === profile)
    .map((target) => {
      const { app, live } = target;
      const head = headFields(agent, target);
      const unknown = toUnknown('app', `${app} on ${profile}`, miss, lastStateOf(agent, target, states));
      return {
        name: app,
        profile,
        state: 'unreachable',
        reason: `${miss.cause}. ${lastKnownIn(unknown)}`,
        commit: live?.commit ?? null,
        urls: live?.urls ?? [],
        containers: [],
        ...head,
        unknown: [unknown, ...head.unknown],
      };
    });
}

/** What is under way on one server. */
interface Work {
  deploying: string[];
  /** Those of them whose containers may be stopped on purpose. */
  inFlux: string[];
  /** By app: why its deploy is put off. */
  delays: Map<string, string>;
}

function workOn(agent: Agent, profile: string, busyBefore: string[], sighting: Sighting): Work {
  const jobs = agent.store.jobs.unfinished().filter((job) => job.profile === profile);
  // For the moment in which a backup has it frozen.
  const frozen = jobs
    .filter(({ kind, state }) => kind === 'backup' && state === 'running')
    .map(({ subject }) => subject)
    .filter((app) => sighting.journals.some((journal) => journal.app === app));
  const busy = agent.busyApps(profile);
  const isReleasing = (app: string): boolean =>
    busyBefore.includes(app) &&
    busy.includes(app) &&
    jobs.every(({ subject, kind }) => subject !== app || HARMLESS.includes(kind));
  const deploying = unique([...busyBefore, ...busy, ...frozen]);
  const postponed = agent.store.jobs.queuedOn(profile, 'deploy').toReversed();
  return {
    deploying,
    inFlux: deploying.filter((app) => sighting.inFlux.includes(app) || !isReleasing(app)),
    delays: new Map(postponed.map(({ subject, outcome }) => [subject, outcome])),
  };
}

/** Whether an app serves. `fault` says why not, and `doubt` why there is no telling. */
function serving(record: AppRecord, sighting: Sighting, work: Work): { up?: boolean; fault?: string; doubt?: string } {
  if (record.stopped) return {};
  const fault = faultIn(record, sighting);
  if (fault && work.inFlux.includes(record.app)) return { doubt: `A job is changing it, and meanwhile ${fault}` };
  if (fault) return { up: false, fault };
  const unasked = sighting.unasked.get(record.app);
  if (unasked) return { doubt: `Its sites could not be asked. ${unasked}` };
  if (!work.inFlux.includes(record.app)) return { up: true };
  const isUnasked = record.sites.length > 0 && sighting.inFlux.includes(record.app);
  return isUnasked ? { doubt: 'A job is changing it, so its sites were not asked' } : {};
}

function seenStatuses(agent: Agent, profile: string, targets: Target[], sighting: Sighting, work: Work): AppStatus[] {
  const earlier = engineOf(agent.store, profile).get().last?.value ?? {};
  const recorded = sighting.records.filter((record) => !record.removed);
  return unique([...targets, ...recorded].map(({ app }) => app)).map((name) => {
    const target = targets.find(({ app }) => app === name);
    const stored = sighting.records.find(({ app }) => app === name);
    const record = stored?.removed ? undefined : stored;
    const { up, fault, doubt } = record ? serving(record, sighting, work) : {};
    const settled = record
      ? liveVerdict(record, target, target && headOf(agent, target), sighting)
      : undeployedVerdict(name, target, stored, sighting);
    const [state, reason]: AppVerdict = work.deploying.includes(name)
      ? ['deploying', `${fault ? `it is down meanwhile: ${fault}; ` : ''}\`davit history ${name}\` follows it`]
      : withDelay(settled, work.delays.get(name));
    const head = headFields(agent, target);
    const unseen = doubt
      ? [toUnknown('app', `${name} on ${profile}`, missNow(doubt), lastStateOf(agent, { app: name, profile }, earlier))]
      : [];
    const siteDoubt = siteDoubtOf(record);
    const ours = containersOf(record);
    return {
      name,
      profile,
      state,
      up,
      record,
      reason: siteDoubt ? `${reason}; ${siteDoubt}. ${SITE_DOUBT_FIX}` : reason,
      commit: record ? liveCommit(record, target) : null,
      ...head,
      unknown: [...unseen, ...head.unknown],
      urls: urlsOf(record, agent.host(profile).profile),
      containers: sighting.seen.filter(({ id }) => ours.includes(id)),
    };
  });
}

/** The state of each app on one server, from its engine and its records. It waits for `fetched`, and asks no forge. */
export async function profileStatuses(
  agent: Agent,
  profile: string,
  fetched?: Promise<Target[]>,
): Promise<AppStatus[]> {
  const engine = engineOf(agent.store, profile);
  const [at, busyBefore] = [Date.now(), agent.busyApps(profile)];
  const look = async (): Promise<[Sighting, Work]> => {
    const sighting = await sight(agent.host(profile), busyBefore, toMs(agent.config.monitor.interval));
    return [sighting, workOn(agent, profile, busyBefore, sighting)];
  };
  const seen = await withDeadline(look(), SIGHT_MS, profile).catch((error) => {
    noteSilence(agent, profile, error, at);
    return engine.get().miss ?? missNow(error);
  });
  const targets = (await (fetched ?? agent.store.targets.all())).filter((target) => target.profile === profile);
  if (!Array.isArray(seen)) return unreachableStatuses(agent, profile, seen, targets);
  const statuses = seenStatuses(agent, profile, targets, ...seen);
  engine.saw(statesAfter(engine.get().last?.value ?? {}, statuses, at), at);
  return statuses;
}

export async function appStatuses(agent: Agent, fetched?: Promise<Target[]>): Promise<AppStatus[]> {
  const statuses = await Promise.all(agent.profiles().map((profile) => profileStatuses(agent, profile, fetched)));
  return statuses.flat().sort((a, b) => a.name.localeCompare(b.name) || a.profile.localeCompare(b.profile));
}
