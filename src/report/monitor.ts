import type { Agent } from '../agent/agent.js';
import { toMs } from '../formats/duration.js';
import { type AppStatus, profileStatuses } from '../status/status.js';
import { Uptime } from '../store/uptime.js';
import { takeReadings } from './alerts/alarm.js';
import { appReadings, certificateReadings, diskReadings, serverReading } from './alerts/readings.js';
import { backupHealth, backupReadings } from './backups.js';
import type { CertificateHealth, ServerHealth } from './model.js';
import { probeCertificates, renewalError } from './probes/certificates.js';
import { followOomKills } from './probes/crashes.js';
import { probeServer } from './probes/server.js';
import { servedHosts } from './probes/sites.js';
import { repeat } from './repeat.js';
import { isUp } from './statuses.js';
import { causeOf } from './words.js';

/** Lets a release end, and a burst of them share one refresh. */
const SETTLE_MS = 3000;

/** The last slow look at a server, for the dashboard and the metrics. */
export interface Vitals {
  at: number;
  server: ServerHealth;
  certificates: CertificateHealth[];
}

export function vitalsOf(agent: Agent, profile: string): Vitals | undefined {
  return agent.store.fact<Vitals>(`vitals:${profile}`);
}

/** Watches one server between reports. */
class Monitor {
  private readonly agent: Agent;
  private readonly profile: string;
  private readonly signal: AbortSignal;
  private slowLookDue = 0;
  private certificatesChanged = false;
  private following?: Promise<void>;
  private refreshTimer?: NodeJS.Timeout;

  constructor(agent: Agent, profile: string, signal: AbortSignal) {
    this.agent = agent;
    this.profile = profile;
    this.signal = signal;
    signal.addEventListener('abort', () => clearTimeout(this.refreshTimer));
  }

  /** Shows a new site without waiting for the next look. It is no look itself, so it brings no alert forward. */
  refreshSoon(whole = false): void {
    this.certificatesChanged ||= whole;
    const refresh = async (): Promise<void> => {
      const statuses = await profileStatuses(this.agent, this.profile);
      if (statuses.some(({ state }) => state === 'unreachable') || this.signal.aborted) return;
      this.recordUptime(statuses);
      if (!this.certificatesChanged && this.knowsEveryHost(statuses)) return;
      this.certificatesChanged = false;
      const vitals = await this.measure(statuses);
      if (vitals.certificates.some(({ state }) => state !== 'ok')) this.slowLookDue = 0;
    };
    clearTimeout(this.refreshTimer);
    this.refreshTimer = setTimeout(() => this.agent.background(`Watching ${this.profile}`, refresh()), SETTLE_MS);
  }

  async look(): Promise<void> {
    const { agent, profile } = this;
    if (!agent.profiles().includes(profile)) return;
    const statuses = await profileStatuses(agent, profile);
    const failure = await this.failureOf(statuses);
    if (this.signal.aborted) return;
    takeReadings(agent, 'server', profile, [serverReading(profile, failure)]);
    if (failure) return;
    takeReadings(agent, 'app', profile, appReadings(statuses));
    takeReadings(agent, 'backup', profile, backupReadings(backupHealth(agent, statuses)));
    this.recordUptime(statuses);
    // However the stream ends, the next look opens another.
    this.following ??= followOomKills(agent, profile, this.signal)
      .catch(() => {})
      .finally(() => {
        this.following = undefined;
      });
    if (Date.now() >= this.slowLookDue && !this.signal.aborted) await this.lookSlowly(statuses);
  }

  /** Most releases change no host, and need no handshake with each. */
  private knowsEveryHost(statuses: AppStatus[]): boolean {
    const { agent, profile } = this;
    const sound = vitalsOf(agent, profile)?.certificates.map(({ host, state }) => state === 'ok' && host);
    return sound?.join() === servedHosts(agent.config, agent.host(profile).profile, statuses).join();
  }

  private recordUptime(statuses: AppStatus[]): void {
    const { interval, timeout } = this.agent.config.monitor;
    const samples = statuses
      .filter(({ record, state }) => record && state !== 'stopped')
      .map((status) => ({ app: status.name, profile: this.profile, up: isUp(status) }));
    new Uptime(this.agent.store.db).record(samples, Date.now(), 2 * (toMs(interval) + toMs(timeout)));
  }

  private async failureOf(statuses: AppStatus[]): Promise<string | undefined> {
    if (statuses.length > 0) return statuses.find(({ state }) => state === 'unreachable')?.reason;
    const { server } = this.agent.host(this.profile);
    return server.connect().then(() => undefined, causeOf);
  }

  private async measure(statuses: AppStatus[]): Promise<Vitals> {
    const { agent, profile } = this;
    const [server, certificates] = await Promise.all([
      probeServer(agent.host(profile).server, toMs(agent.config.monitor.timeout)),
      probeCertificates(agent, profile, statuses).catch((error) => {
        agent.log.warn(`The certificates of ${profile} cannot be checked: ${causeOf(error)}.`);
        return vitalsOf(agent, profile)?.certificates ?? [];
      }),
    ]);
    const vitals: Vitals = { at: Date.now(), server, certificates };
    agent.store.setFact(`vitals:${profile}`, vitals);
    return vitals;
  }

  private async lookSlowly(statuses: AppStatus[]): Promise<void> {
    const { agent, profile } = this;
    const { slow_interval, disk_percent } = agent.config.monitor;
    this.slowLookDue = Date.now() + toMs(slow_interval);
    new Uptime(agent.store.db).prune(Date.now());
    const { server, certificates } = await this.measure(statuses);
    if (this.signal.aborted) return;
    const readings = certificateReadings(certificates, agent.host(profile).profile, renewalError(agent, profile));
    const unsettled = [
      takeReadings(agent, 'certificate', profile, readings),
      !server.error && takeReadings(agent, 'disk', profile, diskReadings(server, disk_percent)),
      certificates.some(({ state }) => state === 'pending'),
    ];
    if (unsettled.some(Boolean)) this.slowLookDue = 0;
  }
}

/** Each server has a loop of its own, so that one that hangs delays no other. */
export function monitorServers(agent: Agent, signal: AbortSignal): void {
  const monitors = new Map([...agent.config.profiles.keys()].map((name) => [name, new Monitor(agent, name, signal)]));
  const onSites = (profile: string, whole?: boolean): void => monitors.get(profile)?.refreshSoon(whole);
  agent.events.on('sites', onSites);
  signal.addEventListener('abort', () => agent.events.off('sites', onSites));
  for (const [name, monitor] of monitors)
    repeat(agent, `Watching ${name}`, toMs(agent.config.monitor.interval), signal, () => monitor.look());
}
