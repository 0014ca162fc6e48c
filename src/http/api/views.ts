import type { Agent } from '../../agent/agent.js';
import { inert } from '../../errors/cause.js';
import { toMs } from '../../formats/duration.js';
import type { CertificateHealth } from '../../report/model.js';
import { allUnknowns } from '../../report/observations.js';
import { knownCertificates, knownUsage } from '../../report/vitals.js';
import type { AppStatus } from '../../status/status.js';
import type { Topic, Unknown } from '../../store/unknown.js';
import { availability, Uptime } from '../../store/uptime.js';
import type { AppDetail, AppSummary, ServerSummary } from '../responses.js';

const STRIP_BARS = 48;

interface Window {
  from: number;
  to: number;
}

function iso(time: number): string {
  return new Date(time).toISOString();
}

function isoOrNull(time: number | null | undefined): string | null {
  return time ? iso(time) : null;
}

/** The last day, or less while less has been watched, so that a new agent's strips are not blank. */
function stripWindow(agent: Agent): Window {
  const now = Date.now();
  const watched = now - (new Uptime(agent.store.db).earliest() ?? now);
  const length = Math.min(864e5, Math.max(watched, 60_000));
  return { from: now - length, to: now };
}

function summary(agent: Agent, status: AppStatus, { from, to }: Window): AppSummary {
  const { name, profile, state, reason, commit, head, head_seen_at, unknown, urls, record } = status;
  const spans = new Uptime(agent.store.db).spans({ app: name, profile }, from);
  const bar = (to - from) / STRIP_BARS;
  // What the latest look found holds until the next one is overdue.
  const latest = spans.at(-1);
  if (latest && to - latest.until < 2 * toMs(agent.config.monitor.interval)) latest.until = to;
  const strip = Array.from({ length: STRIP_BARS }, (_, index) =>
    availability(spans, from + index * bar, from + (index + 1) * bar),
  );
  return {
    name,
    profile,
    state,
    reason: inert(reason),
    commit,
    head,
    head_seen_at,
    unknown,
    urls,
    // In a repo of several apps, `commit` moves on while the release stays.
    release_commit: record?.commit ?? null,
    message: record ? inert(record.message) : null,
    deployed_at: isoOrNull(record?.deployedAt),
    availability: { from: iso(from), to: iso(to), share: availability(spans, from, to), strip },
  };
}

export function appList(agent: Agent, statuses: AppStatus[]): AppSummary[] {
  const window = stripWindow(agent);
  return statuses.map((status) => summary(agent, status, window));
}

export function appDetail(agent: Agent, status: AppStatus): AppDetail {
  const { name, profile, record, containers } = status;
  const id = { app: name, profile };
  const target = agent.store.targets.get(id);
  const kept = record?.kept ?? [];
  const releases = agent.store.releases.of(id).map((release) => {
    const { number, job, kind, trigger, commit, message, state, error, phases } = release;
    return {
      number,
      job,
      kind,
      trigger,
      commit,
      message: inert(message),
      state,
      error: inert(error),
      phases,
      started_at: iso(release.started_at),
      finished_at: isoOrNull(release.finished_at),
      live: number === record?.release,
    };
  });
  const parent = kept.find(({ number }) => number === record?.origin)?.parent;
  return {
    ...summary(agent, status, stripWindow(agent)),
    repo: inert(target?.repo ?? record?.source.repo ?? ''),
    branch: target?.branch ?? record?.source.branch ?? null,
    services: Object.entries(record?.services ?? {}).map(([service, { image, hold, containers: ids }]) => ({
      name: service,
      image: image || null,
      hold: hold ?? null,
      containers: containers
        .filter((each) => ids.includes(each.id))
        .map(({ name, state, status }) => ({ name, state, status })),
    })),
    releases,
    rollbacks: kept
      .filter(({ number }) => number !== record?.origin)
      .map(({ number, commit, message }) => ({ number, commit, message: inert(message), previous: number === parent })),
    jobs: agent.store.jobs
      .unfinished()
      .filter((job) => job.subject === name && job.profile === profile)
      .map(({ id, kind, state }) => ({ id, kind, state })),
  };
}

export function serverList(agent: Agent): ServerSummary[] {
  return agent.profiles().map((name) => {
    const { at, server, unknown = null } = knownUsage(agent.store, name);
    const { docker = null, disks = [], memory = null } = server ?? {};
    return {
      name,
      domain: agent.config.profiles.get(name)?.domain,
      docker,
      disks,
      memory,
      checked_at: isoOrNull(at),
      unknown,
    };
  });
}

/** Whatever is on a server is not known while its engine is not. */
export function unknownsAbout(agent: Agent, ...topics: Topic[]): Unknown[] {
  return allUnknowns(agent).filter(({ topic }) => topic === 'engine' || topics.includes(topic));
}

/** The soonest to end first. */
export function certificateList(agent: Agent): CertificateHealth[] {
  return agent
    .profiles()
    .flatMap((profile) => knownCertificates(agent.store, profile))
    .sort((a, b) => (a.not_after ?? '').localeCompare(b.not_after ?? ''));
}
