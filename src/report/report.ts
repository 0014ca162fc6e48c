import type { Agent } from '../agent/agent.js';
import { mask } from '../errors/mask.js';
import { toMs } from '../formats/duration.js';
import { urlOf } from '../proxy/resolve.js';
import { type AppStatus, profileStatuses } from '../status/status.js';
import { availability, Uptime } from '../store/uptime.js';
import { backupFindings, backupHealth, measuredBackupHealth } from './backups.js';
import {
  appFindings,
  certificateFinding,
  dnsFindings,
  externalFindings,
  renewalFinding,
  serverFindings,
  siteFindings,
  unchecked,
} from './findings.js';
import type { AppHealth, Finding, Report, RequestResult } from './model.js';
import { probeBranches, type RemoteHeads } from './probes/branches.js';
import { isOnDemand, probeCertificates, renewalError } from './probes/certificates.js';
import { type ContainerHistory, collectOomKills, type OomKill, probeContainers } from './probes/crashes.js';
import { probeProfileDns } from './probes/dns.js';
import { probeExternal } from './probes/external.js';
import { ImageProbe } from './probes/images.js';
import { probeServer } from './probes/server.js';
import { sideBySide } from './probes/side-by-side.js';
import { probeRequest, proxyAddress, servedHosts } from './probes/sites.js';
import { probeUpdates, updateFindings } from './probes/updates.js';
import { isUp } from './statuses.js';
import { causeOf, inert, short } from './words.js';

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

/** Makes one report. Each probe has a time limit, and one that fails costs only its own part. */
class Inspection {
  readonly next: Baseline = { at: Date.now(), restarts: {} };
  private readonly agent: Agent;
  private readonly last: Baseline;
  private readonly timeoutMs: number;
  private readonly findings: Finding[] = [];
  private readonly heads: Promise<RemoteHeads>;

  constructor(agent: Agent, last: Baseline) {
    this.agent = agent;
    this.last = last;
    this.timeoutMs = toMs(agent.config.monitor.timeout);
    this.heads = probeBranches(agent, this.timeoutMs);
  }

  async run(): Promise<Report> {
    const parts = await Promise.all(this.agent.profiles().map((profile) => this.server(profile)));
    for (const [repo, heads] of await this.heads)
      if (typeof heads === 'string') this.findings.push(...unchecked(mask(repo), 'Its branches', heads));
    const updates = await probeUpdates(
      this.agent,
      parts.flatMap((part) => part.servers),
    );
    this.findings.push(...updates.flatMap(updateFindings));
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
    };
  }

  private async tolerate<T>(subject: string, what: string, fallback: T, probe: () => Promise<T>): Promise<T> {
    try {
      return await probe();
    } catch (error) {
      this.findings.push(...unchecked(subject, what, causeOf(error)));
      return fallback;
    }
  }

  private async server(
    name: string,
  ): Promise<Pick<Report, 'apps' | 'external' | 'certificates' | 'servers' | 'dns' | 'backups'>> {
    const { agent, timeoutMs } = this;
    const { server, profile } = agent.host(name);
    const { monitor } = agent.config;
    const [probed, statuses] = await Promise.all([probeServer(server, timeoutMs), profileStatuses(agent, name)]);
    // An engine may answer a ping and nothing else.
    const silence = statuses.find(({ state }) => state === 'unreachable')?.reason;
    const health = silence ? { ...probed, reachable: false, error: causeOf(silence) } : probed;
    this.findings.push(...serverFindings(health, monitor.disk_percent));
    const ifReachable = async <T>(what: string, fallback: T, probe: () => Promise<T>): Promise<T> =>
      health.reachable ? this.tolerate(name, what, fallback, probe) : fallback;
    const [certificates, dns, histories, kills] = await Promise.all([
      ifReachable('Its certificates', [], () => probeCertificates(agent, name, statuses)),
      ifReachable('DNS', [], () => probeProfileDns(profile, servedHosts(agent.config, profile, statuses), timeoutMs)),
      ifReachable('Restarts', new Map(), () => probeContainers(server, statuses, timeoutMs)),
      ifReachable('OOM kills', [], () => collectOomKills(agent, name, timeoutMs)),
    ]);
    const renewal = renewalError(agent, name);
    const faults = certificates.flatMap((certificate) => certificateFinding(certificate, profile, renewal) ?? []);
    this.findings.push(...faults, ...dnsFindings(name, dns));
    if (renewal && !faults.some(({ fix }) => fix.includes(renewal))) this.findings.push(renewalFinding(name, renewal));

    const images = monitor.image_updates ? new ImageProbe(server, agent.store, timeoutMs) : undefined;
    const withoutTls = certificates.filter(({ not_after }) => !not_after).map(({ host }) => host);
    const greeted = certificates.map(({ host }) => host);
    const asked = ifReachable('Its external sites', [], () =>
      probeExternal(agent.host(name), agent.config.folder, greeted, timeoutMs),
    );
    const apps = await sideBySide(statuses, async (status) => {
      const app = await this.app(status, { histories, kills, images, greeted });
      this.findings.push(...appFindings(app, isUp(status) === false, withoutTls), ...siteFindings(status));
      return app;
    });
    const external = await asked;
    this.findings.push(...external.filter(({ host }) => !withoutTls.includes(host)).flatMap(externalFindings));
    const backups = health.reachable
      ? await measuredBackupHealth(agent, name, statuses)
      : backupHealth(agent, statuses);
    this.findings.push(...backupFindings(backups));
    return { apps, external, certificates, servers: [health], dns, backups };
  }

  private async app(status: AppStatus, survey: Survey): Promise<AppHealth> {
    const { name, profile, state, reason, commit, record } = status;
    const id = { app: name, profile };
    const since = this.last.at;
    const releases = this.agent.store.releases.of(id).filter(({ finished_at }) => (finished_at ?? 0) > since);
    const [head, requests, images] = await Promise.all([
      this.head(status),
      this.requests(status, survey),
      (record && survey.images?.of(record)) ?? [],
    ]);
    return {
      ...{ name, profile, state, reason: inert(reason), commit, head, requests },
      ...this.crashes(status, survey),
      availability: availability(new Uptime(this.agent.store.db).spans(id, since), since, Date.now()),
      deploys: releases.filter((release) => release.state === 'succeeded').length,
      failed_deploys: releases.filter((release) => release.state === 'failed').length,
      images,
    };
  }

  private async requests({ record, state, profile: name }: AppStatus, { greeted }: Survey): Promise<RequestResult[]> {
    // A deploy may be holding requests, which would be taken for a failure.
    if (!record || state === 'stopped' || state === 'deploying') return [];
    const { profile } = this.agent.host(name);
    const urls = record.sites.flatMap(({ host }, index) =>
      isOnDemand(host, profile) && !greeted.includes(host)
        ? []
        : urlOf(host, profile) + (index ? '/' : record.settings.ready_path),
    );
    return Promise.all(urls.map((url) => probeRequest(url, proxyAddress(profile), this.timeoutMs)));
  }

  private async head({ name, profile, head, state }: AppStatus): Promise<string | null> {
    const heads = await this.heads;
    const target = this.agent.store.targets.get({ app: name, profile });
    const branches = target && heads.get(target.repo);
    const remote = target && typeof branches === 'object' ? branches[target.branch] : undefined;
    if (remote && remote !== target?.head && state !== 'deploying') {
      this.findings.push({
        severity: 'warning',
        subject: `${name} on ${profile}`,
        message: `${target?.branch} is at ${short(remote)}, a push that davit has not heard of.`,
        fix: `Check the repo’s webhook, or set poll. \`davit deploy ${name}\` takes it now.`,
      });
    }
    return remote ?? head;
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
