import { toMs } from '../config/values.js';
import type { Agent } from '../deploy/agent.js';
import { type AppStatus, profileStatuses } from '../deploy/status.js';
import { Uptime } from '../store/uptime.js';
import { takeReadings } from './alerts/alarm.js';
import { appReadings, certificateReadings, diskReadings, serverReading } from './alerts/readings.js';
import type { CertificateHealth, ServerHealth } from './model.js';
import { probeCertificates, renewalError } from './probes/certificates.js';
import { collectOomKills } from './probes/crashes.js';
import { probeServer } from './probes/server.js';
import { repeat } from './repeat.js';
import { isUp } from './statuses.js';
import { causeOf } from './words.js';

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

  constructor(agent: Agent, profile: string, signal: AbortSignal) {
    this.agent = agent;
    this.profile = profile;
    this.signal = signal;
  }

  hurry(): void {
    this.slowLookDue = 0;
  }

  async look(): Promise<void> {
    const { agent, profile } = this;
    if (!agent.profiles().includes(profile)) return;
    const { interval, timeout } = agent.config.monitor;
    const statuses = await profileStatuses(agent, profile);
    const failure = await this.failureOf(statuses);
    if (this.signal.aborted) return;
    takeReadings(agent, 'server', profile, [serverReading(profile, failure)]);
    if (failure) return;
    takeReadings(agent, 'app', profile, appReadings(statuses));
    const samples = statuses
      .filter(({ record, state }) => record && state !== 'stopped')
      .map((status) => ({ app: status.name, profile, up: isUp(status) }));
    new Uptime(agent.store.db).record(samples, Date.now(), 2 * (toMs(interval) + toMs(timeout)));
    await collectOomKills(agent, profile, toMs(timeout));
    if (Date.now() >= this.slowLookDue && !this.signal.aborted) await this.lookSlowly(statuses);
  }

  private async failureOf(statuses: AppStatus[]): Promise<string | undefined> {
    if (statuses.length > 0) return statuses.find(({ state }) => state === 'unreachable')?.reason;
    const { server } = this.agent.host(this.profile);
    return server.connect().then(() => undefined, causeOf);
  }

  private async lookSlowly(statuses: AppStatus[]): Promise<void> {
    const { agent, profile } = this;
    const { monitor } = agent.config;
    const host = agent.host(profile);
    this.slowLookDue = Date.now() + toMs(monitor.slow_interval);
    const [server, certificates] = await Promise.all([
      probeServer(host.server, toMs(monitor.timeout)),
      probeCertificates(agent, profile, statuses).catch((error) =>
        agent.log.warn(`The certificates of ${profile} cannot be checked: ${causeOf(error)}.`),
      ),
    ]);
    if (this.signal.aborted) return;
    const vitals: Vitals = { at: Date.now(), server, certificates: certificates ?? [] };
    agent.store.setFact(`vitals:${profile}`, vitals);
    new Uptime(agent.store.db).prune(Date.now());
    const renewal = renewalError(agent, profile);
    const unsettled = [
      certificates &&
        takeReadings(agent, 'certificate', profile, certificateReadings(certificates, host.profile, renewal)),
      !server.error && takeReadings(agent, 'disk', profile, diskReadings(server, monitor.disk_percent)),
      vitals.certificates.some(({ state }) => state === 'pending'),
    ];
    if (unsettled.some(Boolean)) this.hurry();
  }
}

/** Each server has a loop of its own, so that one that hangs delays no other. */
export function monitorServers(agent: Agent, signal: AbortSignal): void {
  const monitors = new Map([...agent.config.profiles.keys()].map((name) => [name, new Monitor(agent, name, signal)]));
  const onSites = (profile: string): void => monitors.get(profile)?.hurry();
  agent.events.on('sites', onSites);
  signal.addEventListener('abort', () => agent.events.off('sites', onSites));
  for (const [name, monitor] of monitors)
    repeat(agent, `Watching ${name}`, toMs(agent.config.monitor.interval), signal, () => monitor.look());
}
