import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { Agent } from '../../agent/agent.js';
import { version } from '../../package/files.js';
import { Outbox } from '../../store/outbox.js';
import type { Release } from '../../store/releases.js';
import { backupHealth } from '../backups.js';
import type { BackupHealth } from '../model.js';
import { channelsOf } from '../notify/channels.js';
import { allUnknowns } from '../observations.js';
import { latestReport } from '../schedule.js';
import { statusCacheOf } from '../statuses.js';
import { knownCertificates, knownUsage } from '../vitals.js';

const SECONDS = [0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 180, 600, 1800];

type Sample = [labels: Record<string, string>, value: number];

/** The agent's own metrics. */
export class Metrics {
  private readonly agent: Agent;
  private readonly registry = new Registry();
  private readonly gauges = new Map<string, Gauge>();
  private readonly deploys = new Counter({
    name: 'davit_deploys_total',
    help: 'Releases that ended since the agent started.',
    labelNames: ['app', 'profile', 'kind', 'result'],
    registers: [this.registry],
  });
  private readonly durations = new Histogram({
    name: 'davit_deploy_duration_seconds',
    help: 'Time from the start of a good release to its end.',
    labelNames: ['profile'],
    buckets: SECONDS,
    registers: [this.registry],
  });
  private readonly phases = new Histogram({
    name: 'davit_deploy_phase_duration_seconds',
    help: 'Time that good releases spent in each phase.',
    labelNames: ['profile', 'phase'],
    buckets: SECONDS,
    registers: [this.registry],
  });

  constructor(agent: Agent) {
    this.agent = agent;
  }

  get contentType(): string {
    return this.registry.contentType;
  }

  count({ app, profile, kind, state, phases, started_at, finished_at }: Release): void {
    this.deploys.inc({ app, profile, kind, result: state });
    if (state !== 'succeeded') return;
    this.durations.observe({ profile }, ((finished_at ?? started_at) - started_at) / 1000);
    for (const [phase, ms] of Object.entries(phases)) this.phases.observe({ profile, phase }, ms / 1000);
  }

  async text(): Promise<string> {
    await this.readApps();
    this.readServers();
    this.readUnknowns();
    this.readAgent();
    return this.registry.metrics();
  }

  /** Replaces all of a gauge's series, so that those of a removed app or host end. */
  private set(name: string, help: string, samples: Sample[]): void {
    const [first] = samples;
    if (first && !this.gauges.has(name))
      this.gauges.set(name, new Gauge({ name, help, labelNames: Object.keys(first[0]), registers: [this.registry] }));
    const gauge = this.gauges.get(name);
    gauge?.reset();
    for (const [labels, value] of samples) gauge?.set(labels, value);
  }

  private async readApps(): Promise<void> {
    const apps = (await statusCacheOf(this.agent).all()).map((status) => ({
      ...status,
      labels: { app: status.name, profile: status.profile },
    }));
    // A counter that is born at 1 shows no increase, and the first failure would go unseen.
    for (const { labels } of apps)
      for (const result of ['succeeded', 'failed']) this.deploys.inc({ ...labels, kind: 'deploy', result }, 0);
    this.set(
      'davit_app_state',
      'Is 1 for the state that an app is in.',
      apps.map(({ labels, state }) => [{ ...labels, state }, 1]),
    );
    this.set(
      'davit_app_up',
      'Whether an app serves. Absent while it is new, stopped, in a hold or out of reach.',
      apps.flatMap(({ labels, up }): Sample[] => (up === undefined ? [] : [[labels, Number(up)]])),
    );
    this.set(
      'davit_app_deployed_timestamp_seconds',
      'When the live release was deployed.',
      apps.flatMap(({ labels, record }): Sample[] => (record ? [[labels, record.deployedAt / 1000]] : [])),
    );
    this.readBackups(backupHealth(this.agent, apps));
    const away = apps.filter(({ state }) => state === 'unreachable').map(({ profile }) => profile);
    this.set(
      'davit_server_up',
      'Whether the engine of a server with apps answers.',
      apps.map(({ profile }) => [{ profile }, Number(!away.includes(profile))]),
    );
  }

  private readBackups(all: BackupHealth[]): void {
    const times = (key: 'last_backup' | 'last_drill'): Sample[] =>
      all.flatMap(({ app, profile, [key]: time }): Sample[] =>
        time ? [[{ app, profile }, Date.parse(time) / 1000]] : [],
      );
    this.set('davit_backup_timestamp_seconds', 'When an app was last backed up.', times('last_backup'));
    this.set('davit_drill_timestamp_seconds', 'When a drill of an app last passed.', times('last_drill'));
    this.set(
      'davit_backup_state',
      'Is 1 for the state of the backups of an app. With none, it has data and gets no backups.',
      all.map(({ app, profile, state }) => [{ app, profile, state }, 1]),
    );
  }

  private readServers(): void {
    const { store } = this.agent;
    const certificates = this.agent.profiles().flatMap((profile) => knownCertificates(store, profile));
    const disks = this.agent.profiles().flatMap((profile) => {
      const { server, unknown } = knownUsage(store, profile);
      return server && !unknown ? server.disks.map((disk) => ({ ...disk, profile })) : [];
    });
    this.set(
      'davit_certificate_expiry_timestamp_seconds',
      'When the certificate that a host serves ends.',
      certificates.flatMap(({ host, profile, not_after }): Sample[] =>
        not_after ? [[{ host, profile }, Date.parse(not_after) / 1000]] : [],
      ),
    );
    this.set(
      'davit_certificate_ok',
      'Whether the certificate that a host serves is trusted, has its name and is not near its end. Absent while that is not known.',
      certificates
        .filter(({ state }) => state !== 'unknown')
        .map(({ host, profile, state }) => [{ host, profile }, Number(state === 'ok')]),
    );
    this.set(
      'davit_disk_free_bytes',
      'Free space on the disks of the apps and the engine.',
      disks.map(({ profile, mount, free_bytes }) => [{ profile, mount }, free_bytes]),
    );
    this.set(
      'davit_disk_size_bytes',
      'Size of the disks of the apps and the engine.',
      disks.map(({ profile, mount, total_bytes }) => [{ profile, mount }, total_bytes]),
    );
  }

  private readUnknowns(): void {
    const unknowns = allUnknowns(this.agent);
    this.set(
      'davit_unknown',
      'Is 1 for each thing at which the latest look failed.',
      unknowns.map(({ topic, subject }) => [{ topic, subject }, 1]),
    );
    this.set(
      'davit_unknown_last_seen_timestamp_seconds',
      'When a thing that is not known now was last seen.',
      unknowns.flatMap(({ topic, subject, last_seen_at }): Sample[] =>
        last_seen_at ? [[{ topic, subject }, Date.parse(last_seen_at) / 1000]] : [],
      ),
    );
  }

  private readAgent(): void {
    const { store, config } = this.agent;
    const jobs = store.jobs.unfinished();
    const backlog = new Outbox(store.db).backlog();
    const report = latestReport(this.agent);
    this.set(
      'davit_queue_jobs',
      'Jobs that wait or run.',
      ['queued', 'running'].map((state) => [{ state }, jobs.filter((job) => job.state === state).length]),
    );
    this.set(
      'davit_outbox_messages',
      'Messages that a channel has yet to accept.',
      channelsOf(config.notify).map(({ key, name }) => [
        { channel: name },
        backlog.find(({ channel }) => channel === key)?.waiting ?? 0,
      ]),
    );
    this.set('davit_report_ok', 'Whether the latest report was ok.', report ? [[{}, Number(report.ok)]] : []);
    this.set(
      'davit_report_timestamp_seconds',
      'When the latest report was made.',
      report ? [[{}, Date.parse(report.at) / 1000]] : [],
    );
    this.set('davit_build_info', 'Is 1 for the version that runs.', [[{ version: version() }, 1]]);
    this.set('process_resident_memory_bytes', 'Resident memory of the agent.', [[{}, process.memoryUsage.rss()]]);
    this.set('process_start_time_seconds', 'When the agent started.', [
      [{}, Math.round(performance.timeOrigin / 1000)],
    ]);
  }
}
