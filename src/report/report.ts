import type { Agent } from '../agent/agent.js';
import { inert } from '../errors/cause.js';
import { toMs } from '../formats/duration.js';
import { toList } from '../lists.js';
import { urlOf } from '../proxy/resolve.js';
import { askForHeads, reposOf } from '../sources/branch-heads.js';
import { engineOf } from '../status/last-seen.js';
import { type AppStatus, profileStatuses } from '../status/status.js';
import { Observation } from '../store/observation.js';
import { Outbox } from '../store/outbox.js';
import type { Target } from '../store/targets.js';
import type { Topic, Unknown } from '../store/unknown.js';
import { availability, Uptime } from '../store/uptime.js';
import { backupFindings, backupHealth, checkpointsOf, measuredBackupHealth, serverPartFindings } from './backups.js';
import { choreFindings } from './chores.js';
import {
  appFindings,
  certificateFinding,
  channelFinding,
  dnsFindings,
  externalFindings,
  renewalFinding,
  serverFindings,
  siteFindings,
  unknownFinding,
} from './findings.js';
import type { AppHealth, Finding, ImageCheck, Report, RequestResult, ServerHealth } from './model.js';
import { channelsOf } from './notify/channels.js';
import { allUnknowns } from './observations.js';
import { isOnDemand, renewalError } from './probes/certificates.js';
import { type ContainerHistory, collectOomKills, type OomKill, probeContainers } from './probes/crashes.js';
import { lookAtDns } from './probes/dns.js';
import { probeExternal } from './probes/external.js';
import { ImageProbe } from './probes/images.js';
import { lookAtRepository } from './probes/repository.js';
import { probeServer } from './probes/server.js';
import { sideBySide } from './probes/side-by-side.js';
import { probeRequest, proxyAddress, servedHosts } from './probes/sites.js';
import { probeUpdates, updateFindings } from './probes/updates.js';
import { knownCertificates, lookAtCertificates, noteUsage } from './vitals.js';
import { count } from './words.js';

/** Where one report left off, for the next one to count from. */
export interface Baseline {
  at: number;
  /** By container ID. */
  restarts: Record<string, number>;
}

/** What is learned about a whole server before its apps are gone through. */
interface Survey {
  histories: Map<string, ContainerHistory>;
  kills: OomKill[];
  images?: ImageProbe;
  /** Hosts whose certificate was looked at. */
  greeted: string[];
}

const SEVERITIES = ['problem', 'warning', 'note'];

type ServerPart = Pick<Report, 'apps' | 'external' | 'certificates' | 'servers' | 'dns' | 'backups'>;

/** The branch, if its head is a push that davit has not fetched. */
function missedBranch({ head, state }: AppStatus, target: Target | undefined): string | undefined {
  return target && head && head !== target.head && state !== 'deploying' ? target.branch : undefined;
}

/** Makes one report. Each probe has a time limit, and one that fails costs only its own part. */
class Inspection {
  readonly next: Baseline = { at: Date.now(), restarts: {} };
  private readonly agent: Agent;
  private readonly last: Baseline;
  private readonly timeoutMs: number;
  private readonly findings: Finding[] = [];
  /** Those that only a report looks at. */
  private readonly unknowns: Unknown[] = [];
  private readonly fetched: Promise<Target[]>;

  constructor(agent: Agent, last: Baseline) {
    const { config, store } = agent;
    this.agent = agent;
    this.last = last;
    this.timeoutMs = toMs(config.monitor.timeout);
    const targets = store.targets.all();
    this.fetched = askForHeads(agent, reposOf(config, targets), targets).then(() => store.targets.all());
  }

  async run(): Promise<Report> {
    const parts = await Promise.all(this.agent.profiles().map((profile) => this.server(profile)));
    await this.fetched;
    const updates = await probeUpdates(
      this.agent,
      parts.flatMap((part) => part.servers),
    );
    const unknown = [...allUnknowns(this.agent), ...this.unknowns].filter(
      (each, index, all) =>
        all.findIndex(({ topic, subject }) => topic === each.topic && subject === each.subject) === index,
    );
    // A server that does not answer is a problem of its own.
    const unchecked = unknown.filter(({ topic }) => topic !== 'engine').map(unknownFinding);
    this.findings.push(...updates.flatMap(updateFindings), ...unchecked, ...this.channels());
    const rank = ({ severity }: Finding): number => SEVERITIES.indexOf(severity);
    return {
      ok: !this.findings.some(({ severity }) => severity === 'problem'),
      at: new Date(this.next.at).toISOString(),
      since: new Date(this.last.at).toISOString(),
      attention: this.findings
        .map((finding) => ({ ...finding, message: inert(finding.message), fix: inert(finding.fix) }))
        .sort((a, b) => rank(a) - rank(b) || a.subject.localeCompare(b.subject)),
      apps: parts.flatMap((part) => part.apps).sort((a, b) => a.name.localeCompare(b.name)),
      external: parts.flatMap((part) => part.external),
      certificates: parts
        .flatMap((part) => part.certificates)
        .sort((a, b) => (a.days_left ?? -1e9) - (b.days_left ?? -1e9)),
      servers: parts.flatMap((part) => part.servers),
      dns: parts.flatMap((part) => part.dns),
      backups: parts.flatMap((part) => part.backups ?? []),
      updates,
      unknown,
    };
  }

  private channels(): Finding[] {
    const backlog = new Outbox(this.agent.store.db).backlog();
    return channelsOf(this.agent.config.notify).flatMap(({ key, name }) => {
      const { waiting = 0, error } = backlog.find(({ channel }) => channel === key) ?? {};
      return error ? channelFinding(name, waiting, error) : [];
    });
  }

  private note(observation: { unknown(): Unknown | undefined }): void {
    this.unknowns.push(...toList(observation.unknown()));
  }

  /** Remembers the result in words, for a later report in which the probe fails. */
  private async observe<T>(
    topic: Topic,
    subject: string,
    probe: () => Promise<T>,
    describe: (result: T) => string,
  ): Promise<T | undefined> {
    const observation = new Observation<string>(this.agent.store, topic, subject, String, `report ${subject}`);
    let result: T | undefined;
    await observation.look(async () => {
      result = await probe();
      return describe(result);
    });
    this.note(observation);
    return result;
  }

  private async server(name: string): Promise<ServerPart> {
    const { agent, timeoutMs } = this;
    const [probed, statuses] = await Promise.all([
      probeServer(agent.host(name).server, timeoutMs),
      profileStatuses(agent, name, this.fetched),
    ]);
    // An engine may answer a ping and nothing else.
    const silence = engineOf(agent.store, name).unknown();
    const health = { ...probed, reachable: !silence, ...(silence && { error: silence.cause }) };
    this.findings.push(...serverFindings(health, agent.config.monitor.disk_percent, silence));
    const part = silence ? await this.lastKnown(name, statuses) : await this.probe(health, statuses);
    this.findings.push(...backupFindings(part.backups ?? []), ...serverPartFindings(agent, name));
    return { ...part, servers: [health] };
  }

  private async lastKnown(name: string, statuses: AppStatus[]): Promise<Omit<ServerPart, 'servers'>> {
    const survey = { histories: new Map(), kills: [], greeted: [] };
    // Its containers' counts stand, or the next report would take their old restarts for new ones.
    this.next.restarts = { ...this.last.restarts, ...this.next.restarts };
    return {
      apps: await Promise.all(statuses.map((status) => this.app(status, survey))),
      external: [],
      dns: [],
      certificates: knownCertificates(this.agent.store, name),
      backups: backupHealth(this.agent, statuses),
    };
  }

  private async probe(health: ServerHealth, statuses: AppStatus[]): Promise<Omit<ServerPart, 'servers'>> {
    const { agent, timeoutMs } = this;
    const { config, store } = agent;
    const { name } = health;
    const host = agent.host(name);
    const { server, profile } = host;
    noteUsage(store, health);
    const repository = lookAtRepository(agent, server);
    const [seen, dns, [histories, kills] = [new Map(), []]] = await Promise.all([
      lookAtCertificates(agent, name, statuses),
      lookAtDns(store, profile, servedHosts(config, profile, statuses), timeoutMs),
      this.observe(
        'restarts',
        name,
        () => Promise.all([probeContainers(server, statuses, timeoutMs), collectOomKills(agent, name, timeoutMs)]),
        ([all]) =>
          `${count([...all.values()].filter(({ restarts }) => restarts > 0).length, 'container')} had restarted`,
      ),
    ]);
    const certificates = seen ?? knownCertificates(store, name);
    const renewal = renewalError(agent, name);
    const faults = certificates.flatMap((certificate) => certificateFinding(certificate, profile, renewal) ?? []);
    this.findings.push(...faults, ...dnsFindings(name, dns));
    if (renewal && !faults.some(({ fix }) => fix.includes(renewal))) this.findings.push(renewalFinding(name, renewal));

    const images = config.monitor.image_updates ? new ImageProbe(server, store, timeoutMs) : undefined;
    const withoutTls = (seen ?? []).filter(({ not_after }) => !not_after).map(({ host }) => host);
    const greeted = certificates.map(({ host }) => host);
    const asked = this.observe(
      'external',
      name,
      () => probeExternal(host, config.folder, greeted, timeoutMs),
      (sites) => `${sites.filter(({ status }) => (status ?? 500) < 500).length} of ${sites.length} answered`,
    );
    const apps = await sideBySide(statuses, async (status) => {
      const app = await this.app(status, { histories, kills, images, greeted });
      const missed = missedBranch(status, store.targets.get({ app: status.name, profile: name }));
      this.findings.push(...appFindings(app, status.up === false, withoutTls, missed), ...siteFindings(status));
      this.findings.push(...choreFindings(agent, status));
      this.unknowns.push(...status.unknown.filter(({ topic }) => topic === 'app'));
      return app;
    });
    const external = (await asked) ?? [];
    this.findings.push(...external.filter(({ host }) => !withoutTls.includes(host)).flatMap(externalFindings));
    await repository;
    const backups = await measuredBackupHealth(agent, name, statuses);
    this.note(checkpointsOf(store, name));
    return { apps, external, certificates, dns, backups };
  }

  private async app(status: AppStatus, survey: Survey): Promise<AppHealth> {
    const { name, profile, state, reason, commit, head } = status;
    const id = { app: name, profile };
    const since = this.last.at;
    const releases = this.agent.store.releases.of(id).filter(({ finished_at }) => (finished_at ?? 0) > since);
    const spans = new Uptime(this.agent.store.db).spans(id, since);
    const [requests, images] = await Promise.all([this.requests(status, survey), this.images(status, survey)]);
    return {
      name,
      profile,
      state,
      reason: inert(reason),
      commit,
      head,
      requests,
      ...this.crashes(status, survey),
      availability: availability(spans, since, Date.now()),
      watched_seconds: Math.round(
        spans.reduce((sum, span) => sum + span.until - Math.max(span.since, since), 0) / 1000,
      ),
      deploys: releases.filter((release) => release.state === 'succeeded').length,
      failed_deploys: releases.filter((release) => release.state === 'failed').length,
      images,
    };
  }

  private async images({ name, profile, record }: AppStatus, { images }: Survey): Promise<ImageCheck[]> {
    if (!record || !images) return [];
    const checks = await images.of(record);
    const newer = checks.filter((check) => check.newer).map(({ image }) => image);
    const failed = checks.find((check) => check.newer === null);
    await this.observe(
      'registry',
      `${name} on ${profile}`,
      async () => (failed ? Promise.reject(`The engine cannot ask about ${failed.image}: ${failed.error}`) : newer),
      () => (newer.length > 0 ? `there was a newer image for ${newer.join(', ')}` : 'it had no newer image'),
    );
    return checks;
  }

  private async requests(status: AppStatus, { greeted }: Survey): Promise<RequestResult[]> {
    const { record, state, up, profile: name } = status;
    // A deploy may be holding requests, which would be taken for a failure.
    if (!record || state === 'stopped' || (state === 'deploying' && up !== false)) return [];
    const { profile } = this.agent.host(name);
    const urls = record.sites.flatMap(({ host }, index) =>
      isOnDemand(host, profile) && !greeted.includes(host)
        ? []
        : urlOf(host, profile) + (index ? '/' : record.settings.ready_path),
    );
    return Promise.all(urls.map((url) => probeRequest(url, proxyAddress(profile), this.timeoutMs)));
  }

  private crashes({ name, containers }: AppStatus, survey: Survey): Pick<AppHealth, 'restarts' | 'oom_kills'> {
    const kills = survey.kills.filter(({ app, at }) => app === name && at > this.last.at);
    const crashes = { restarts: 0, oom_kills: kills.length };
    for (const { id } of containers) {
      const before = this.last.restarts[id] ?? 0;
      const { restarts = before, oomAt = 0 } = survey.histories.get(id) ?? {};
      // Starting a container by hand sets its count back to zero.
      crashes.restarts += restarts >= before ? restarts - before : restarts;
      if (restarts > 0) this.next.restarts[id] = restarts;
      else delete this.next.restarts[id];
      if (oomAt > this.last.at && !kills.some(({ container }) => container === id)) crashes.oom_kills++;
    }
    return crashes;
  }
}

/** Counts from `last`, or over a day where there was no report before. */
export async function makeReport(agent: Agent, last?: Baseline): Promise<{ report: Report; baseline: Baseline }> {
  const inspection = new Inspection(agent, last ?? { at: Date.now() - 864e5, restarts: {} });
  return { report: await inspection.run(), baseline: inspection.next };
}
