import type { Agent } from '../agent/agent.js';
import { toMs } from '../formats/duration.js';
import { engineOf } from '../status/last-seen.js';
import { type AppStatus, profileStatuses } from '../status/status.js';
import { Uptime } from '../store/uptime.js';
import { takeReadings } from './alerts/alarm.js';
import { appReadings, certificateReadings, diskReadings, serverReading } from './alerts/readings.js';
import { backupHealth, backupReadings } from './backups.js';
import type { CertificateHealth, ServerHealth } from './model.js';
import { renewalError } from './probes/certificates.js';
import { followOomKills } from './probes/crashes.js';
import { lookAtDns } from './probes/dns.js';
import { probeServer } from './probes/server.js';
import { servedHosts } from './probes/sites.js';
import { repeat } from './repeat.js';
import { knownCertificates, lookAtCertificates, noteUsage } from './vitals.js';

/** Lets a release end, and a burst of them share one refresh. */
const SETTLE_MS = 3000;

/** Watches one server between reports. */
class Monitor {
  private readonly agent: Agent;
  private readonly profile: string;
  private readonly signal: AbortSignal;
  private slowLookDue = 0;
  private certificatesChanged = false;
  private following?: Promise<void>;
  private resolving?: Promise<unknown>;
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
      const { certificates } = await this.measure(statuses);
      if (!certificates?.every(({ state }) => state === 'ok')) this.slowLookDue = 0;
    };
    clearTimeout(this.refreshTimer);
    this.refreshTimer = setTimeout(() => this.agent.background(`Watching ${this.profile}`, refresh()), SETTLE_MS);
  }

  async look(): Promise<void> {
    const { agent, profile } = this;
    if (!agent.profiles().includes(profile)) return;
    const statuses = await profileStatuses(agent, profile);
    const isAway = statuses.length === 0 || statuses.some(({ state }) => state === 'unreachable');
    const failure = isAway ? engineOf(agent.store, profile).unknown()?.message : undefined;
    if (this.signal.aborted) return;
    takeReadings(agent, 'server', profile, [serverReading(profile, failure)]);
    if (failure || statuses.some(({ state }) => state === 'unreachable')) {
      // What was measured before an outage is measured again as soon as it ends.
      this.slowLookDue = 0;
      return;
    }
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
    const sound = knownCertificates(agent.store, profile).map(({ host, state }) => state === 'ok' && host);
    return sound.join() === servedHosts(agent.config, agent.host(profile).profile, statuses).join();
  }

  private recordUptime(statuses: AppStatus[]): void {
    const { interval, timeout } = this.agent.config.monitor;
    const samples = statuses
      .filter(({ record, state }) => record && state !== 'stopped')
      // Only a hold repeats the last verdict: its requests wait, and are not lost.
      .filter(({ up, state }) => up !== undefined || state === 'deploying')
      .map(({ name, up }) => ({ app: name, profile: this.profile, up }));
    new Uptime(this.agent.store.db).record(samples, Date.now(), 2 * (toMs(interval) + toMs(timeout)));
  }

  /** There are no certificates where they could not be checked. */
  private async measure(statuses: AppStatus[]): Promise<{ server: ServerHealth; certificates?: CertificateHealth[] }> {
    const { agent, profile } = this;
    const host = agent.host(profile);
    const timeoutMs = toMs(agent.config.monitor.timeout);
    // A silent name server must not hold up the alerts.
    this.resolving ??= lookAtDns(
      agent.store,
      host.profile,
      servedHosts(agent.config, host.profile, statuses),
      timeoutMs,
    ).finally(() => {
      this.resolving = undefined;
    });
    agent.background(`Checking the DNS of ${profile}`, this.resolving);
    const [server, certificates] = await Promise.all([
      probeServer(host.server, timeoutMs),
      lookAtCertificates(agent, profile, statuses),
    ]);
    noteUsage(agent.store, server);
    return { server, certificates };
  }

  private async lookSlowly(statuses: AppStatus[]): Promise<void> {
    const { agent, profile } = this;
    const { slow_interval, disk_percent } = agent.config.monitor;
    this.slowLookDue = Date.now() + toMs(slow_interval);
    new Uptime(agent.store.db).prune(Date.now());
    const { server, certificates } = await this.measure(statuses);
    if (this.signal.aborted) return;
    const readings =
      certificates && certificateReadings(certificates, agent.host(profile).profile, renewalError(agent, profile));
    const unsettled = [
      !readings || takeReadings(agent, 'certificate', profile, readings),
      server.disks.length > 0 && takeReadings(agent, 'disk', profile, diskReadings(server, disk_percent)),
      certificates?.some(({ state }) => state === 'pending'),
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
