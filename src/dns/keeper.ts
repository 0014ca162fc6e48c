import pLimit, { type LimitFunction } from 'p-limit';
import type { Agent, Duty } from '../agent/agent.js';
import type { Profile } from '../config/profiles.js';
import { tlsOf } from '../config/tls.js';
import { pauseAfter } from '../errors/back-off.js';
import { messageOf } from '../errors/failure.js';
import type { Host } from '../host/host.js';
import { unique } from '../lists.js';
import { agentSections } from '../proxy/agent-site.js';
import { fullHost } from '../proxy/resolve.js';
import { hostsOf } from '../proxy/site.js';
import { withDeadline } from '../server/waiting.js';
import type { Progress } from '../store/progress.js';
import type { Release } from '../store/releases.js';
import { waitForRecords } from './lookup.js';
import { describeRecord } from './provider.js';
import { publicZones } from './providers.js';
import { checkManualRecords, type RecordState, reconcileRecords } from './reconcile.js';
import { hostsOnServer, remember, rememberedHosts, saveOnServer } from './remembered.js';

const PATIENCE_MS = 5000;
const RETRIES = { firstMs: 2000, longestMs: 5 * 60_000 };
const RECHECK_MS = 3_600_000;

type Voice = Pick<Progress, 'info' | 'warn'>;

const turns = new Map<string, LimitFunction>();

/** Two changes to one profile's records never overlap, so neither acts on what the other has outdated. */
function inTurn<T>(profile: string, work: () => Promise<T>): Promise<T> {
  const turn = turns.get(profile) ?? pLimit(1);
  turns.set(profile, turn);
  return turn(work);
}

/** Every host that a profile serves, or is about to. */
export async function servedHosts(agent: Agent, host: Host): Promise<string[]> {
  const { profile } = host;
  // Read before the records: a claim ends only after its release is recorded.
  const claimed = [...host.claims.values()];
  await host.server.connect();
  const { records, journals } = await host.records.read();
  const apps = [...claimed, ...journals, ...records.filter((record) => !record.removed)];
  const external = profile.external
    .filter(({ enabled }) => enabled)
    .flatMap(({ name, site, aliases, redirect_from }) => [site ?? name, ...aliases, ...redirect_from]);
  return unique([
    ...hostsOf([...apps, ...agentSections(agent.config, profile)].flatMap(({ sites }) => sites)),
    ...[...external, ...(profile.portal ? [profile.portal.host] : [])].map((name) => fullHost(name, profile)),
  ]).sort();
}

function tell(states: RecordState[], voice: Voice): void {
  for (const { provider, state, ...record } of states) {
    if (state === 'added' || state === 'removed') voice.info(`DNS: ${state} ${describeRecord(record)} (${provider}).`);
  }
  const problems = states.flatMap(({ state, problem }) =>
    problem ? [state === 'failed' ? `DNS records are delayed. ${problem}` : `DNS: ${problem}`] : [],
  );
  for (const problem of unique(problems)) voice.warn(problem);
}

/** Whether Caddy proves each host to a CA, which needs the host's record. */
function certificatesNeedRecords(profile: Profile): boolean {
  const tls = tlsOf(profile);
  return tls?.issuer === 'acme' && tls.challenge === 'http';
}

/** A CA that is asked too early fails, and Caddy then waits a minute or more. */
async function waitForNameServers(profile: Profile, states: RecordState[]): Promise<void> {
  const options = { resolvers: profile.resolvers, timeoutMs: PATIENCE_MS };
  await Promise.allSettled(
    states.map((record) => {
      const [zone] = publicZones(profile, record.name);
      return record.state === 'added' && zone?.provider === record.provider && waitForRecords(zone, [record], options);
    }),
  );
}

/** Runs just before Caddy first serves these hosts. It never fails a deploy, and holds one up only briefly. */
export async function prepareHosts(agent: Agent, host: Host, hosts: string[], progress: Progress): Promise<void> {
  const { profile } = host;
  if (hosts.length === 0 || (profile.dns.length === 0 && !profile.address)) return;
  const add = async (): Promise<void> => {
    const states = await inTurn(profile.name, () => {
      remember(agent, profile.name, [...rememberedHosts(agent, profile.name), ...hosts]);
      return reconcileRecords(profile, { hosts, apply: true });
    });
    tell(states, progress);
    if (certificatesNeedRecords(profile)) await waitForNameServers(profile, states);
  };
  const work = Promise.all([add(), checkManualRecords(profile, hosts).then((states) => tell(states, progress))]);
  agent.background('DNS', work);
  await withDeadline(work, PATIENCE_MS, 'DNS').catch(() => progress.info('Going on without waiting for DNS.'));
}

/** Keeps one profile's records in step with its sites. */
class Keeper {
  private readonly agent: Agent;
  private readonly profile: string;
  private readonly signal: AbortSignal;
  private readonly serving: boolean;
  private timer?: NodeJS.Timeout;
  private waiting = false;
  private failures = 0;
  private pausedUntil = 0;
  /** The hosts as they were when nothing was left to do. Most releases change none, and cost no call. */
  private settled?: string;
  private onServer?: string[];
  private warned: string[] = [];

  constructor(agent: Agent, profile: string, signal: AbortSignal, serving: boolean) {
    this.agent = agent;
    this.profile = profile;
    this.signal = signal;
    this.serving = serving;
    signal.addEventListener('abort', () => clearTimeout(this.timer));
  }

  wake(): void {
    if (this.waiting || Date.now() < this.pausedUntil) return;
    this.waiting = true;
    this.agent.background(
      `DNS of ${this.profile}`,
      inTurn(this.profile, () => this.pass()),
    );
  }

  private async pass(): Promise<void> {
    this.waiting = false;
    const warnings: string[] = [];
    const voice: Voice = { info: (text) => this.agent.log.info(text), warn: (text) => warnings.push(text) };
    const failed = await this.reconcile(voice).catch((error): Partial<RecordState>[] => {
      voice.warn(`DNS records are delayed. ${messageOf(error)}`);
      return [{}];
    });
    if (!failed || this.signal.aborted) return;
    for (const warning of warnings) if (!this.warned.includes(warning)) this.agent.log.warn(warning);
    this.warned = warnings;
    if (!this.serving) return;
    this.failures = failed.length > 0 ? this.failures + 1 : 0;
    const asked = Math.max(0, ...failed.map(({ waitMs = 0 }) => waitMs));
    const pause = this.failures > 0 ? pauseAfter(this.failures - 1, RETRIES) : RECHECK_MS;
    this.pausedUntil = Date.now() + asked;
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.recheck(), Math.max(pause, asked));
  }

  private recheck(): void {
    this.settled = undefined;
    this.pausedUntil = 0;
    this.wake();
  }

  private async remember(host: Host, hosts: string[]): Promise<void> {
    const sorted = unique(hosts).sort();
    remember(this.agent, this.profile, sorted);
    if (sorted.join() === this.onServer?.join()) return;
    // A full disk there must not keep records back. The next pass writes it.
    try {
      await saveOnServer(host, sorted);
      this.onServer = sorted;
    } catch (error) {
      this.agent.log.warn(`The hosts with DNS records cannot be listed on ${this.profile}: ${messageOf(error)}`);
    }
  }

  /** The records that failed, or nothing if there was no need to look. */
  private async reconcile(voice: Voice): Promise<RecordState[] | undefined> {
    const { agent, profile, signal } = this;
    const host = agent.host(profile);
    const hosts = await servedHosts(agent, host);
    this.onServer ??= await hostsOnServer(host);
    const retired = unique([...rememberedHosts(agent, profile), ...this.onServer]).filter(
      (name) => !hosts.includes(name),
    );
    if (this.settled === hosts.join() && retired.length === 0) return undefined;
    await this.remember(host, [...hosts, ...retired]);
    const states = await reconcileRecords(host.profile, { hosts, retired, apply: true, signal });
    tell(states, voice);
    const failed = states.filter(({ state }) => state === 'failed');
    await this.remember(host, [...hosts, ...failed.map(({ name }) => name)]);
    this.settled = failed.length === 0 ? hosts.join() : undefined;
    const late = states.filter(({ state }) => state === 'added');
    if (this.serving && late.length > 0 && certificatesNeedRecords(host.profile)) {
      await waitForNameServers(host.profile, late);
      // Caddy has been failing to get their certificates, with pauses that grow to hours. A reload starts it afresh.
      agent.enqueue({ kind: 'proxy', subject: '', profile, trigger: 'monitor', options: { force: true } });
    }
    return failed;
  }
}

export const keepRecords: Duty = (agent, mode, signal) => {
  const names = [...agent.config.profiles.values()].filter(({ dns }) => dns.length > 0).map(({ name }) => name);
  if (names.length === 0) return;
  const keepers = new Map(names.map((name) => [name, new Keeper(agent, name, signal, mode === 'serve')]));
  const onSites = (profile: string): void => keepers.get(profile)?.wake();
  // Only when a release has ended is it known which hosts are left over: its own, or those of the one before.
  const onRelease = ({ state, profile }: Release): void => (state === 'running' ? undefined : onSites(profile));
  agent.events.on('sites', onSites).on('release', onRelease);
  signal.addEventListener('abort', () => agent.events.off('sites', onSites).off('release', onRelease));
  if (mode !== 'serve') return;
  for (const name of names) {
    if (agent.profiles().includes(name) || rememberedHosts(agent, name).length > 0) onSites(name);
  }
};
