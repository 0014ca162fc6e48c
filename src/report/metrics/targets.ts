import { setTimeout as sleep } from 'node:timers/promises';
import type { Agent } from '../../agent/agent.js';
import { DavitError } from '../../errors/failure.js';
import { toMs } from '../../formats/duration.js';
import { HOST_ALIAS, otherSlot, slotAlias } from '../../proxy/site.js';
import { runtimeOf } from '../../runtime/pick.js';
import { withDeadline } from '../../server/waiting.js';
import type { AppStatus } from '../../status/status.js';
import { statusCacheOf } from '../statuses.js';

const LARGEST_ANSWER_BYTES = 8 * 2 ** 20;
const USUAL_TIMEOUT_MS = 10_000;
/** `-S` prints each answer's headers first, indented. */
const FETCH = 'set -o pipefail; timeout "$1" wget -Y off -T "$1" -qS -O- "$2" | head -c "$3"';

/** One replica's metrics endpoint. */
export interface MetricsTarget {
  /** Stays the same from one release to the next, and so do the series. */
  instance: string;
  app: string;
  profile: string;
  /** Where the proxy reaches it: the live slot, then the one that a deploy moves it to. */
  urls: string[];
  labels: Record<string, string>;
}

function usesHostNetwork(id: string, { containers }: AppStatus): boolean {
  const own = containers.find((each) => each.id === id)?.networks;
  // A container that borrows another's network lists none of its own.
  return (own?.length === 0 ? containers.flatMap(({ networks }) => networks) : (own ?? [])).includes('host');
}

function targetsOf(status: AppStatus, routesToTasks: boolean): MetricsTarget[] {
  const { name: app, profile, record } = status;
  if (!record || record.stopped) return [];
  return record.settings.metrics.flatMap(({ service = '', port, path, interval, labels }, index, all) => {
    const { lane, slot, containers = [] } = record.services[service] ?? {};
    const timing: Record<string, string> = interval
      ? {
          __scrape_interval__: `${Math.ceil(toMs(interval))}ms`,
          // Prometheus drops a target whose timeout is longer than its interval.
          __scrape_timeout__: `${Math.ceil(Math.min(toMs(interval), USUAL_TIMEOUT_MS))}ms`,
        }
      : {};
    const twins = all.slice(0, index).filter((each) => each.service === service && each.port === port).length;
    // A Swarm service's tasks share the first replica's name.
    return (routesToTasks ? [service] : containers).map((id, replica) => {
      const slotted = lane && slot && !usesHostNetwork(id, status);
      const hosts = slotted ? [slot, otherSlot(slot)].map((each) => slotAlias(lane, each, replica)) : [HOST_ALIAS];
      const instance = `${profile}/${app}/${service}-${replica + 1}:${port}${twins > 0 ? `-${twins + 1}` : ''}`;
      const urls = hosts.map((host) => `http://${host}:${port}${path}`);
      return { instance, app, profile, urls, labels: { ...labels, ...timing, app, profile, service, instance } };
    });
  });
}

/** Apps' metrics are fetched from inside the proxy, so they need no published port and no public route. */
export class MetricsRelay {
  private readonly agent: Agent;
  private readonly lastKnown = new Map<string, MetricsTarget[]>();

  constructor(agent: Agent) {
    this.agent = agent;
  }

  /** A server that is out of reach keeps its targets, so that Prometheus shows them as down. */
  async targets(profile: string): Promise<MetricsTarget[]> {
    const statuses = await statusCacheOf(this.agent).of(profile);
    const { routesToTasks } = runtimeOf(this.agent.config.profiles.get(profile));
    if (!statuses.some(({ state }) => state === 'unreachable'))
      this.lastKnown.set(
        profile,
        statuses.flatMap((status) => targetsOf(status, routesToTasks)),
      );
    return this.lastKnown.get(profile) ?? [];
  }

  async find(instance: string): Promise<MetricsTarget | undefined> {
    const [profile = ''] = instance.split('/');
    if (!this.agent.profiles().includes(profile)) return undefined;
    const among = (targets: MetricsTarget[] = []): MetricsTarget | undefined =>
      targets.find((target) => target.instance === instance);
    return among(this.lastKnown.get(profile)) ?? among(await this.targets(profile));
  }

  /** While a deploy has the service stopped, a scrape waits for it as a request would. */
  async scrape(known: MetricsTarget, timeoutMs: number): Promise<{ type: string; body: string }> {
    const end = Date.now() + timeoutMs;
    const { server, proxy } = this.agent.host(known.profile);
    const attached = server.connect().then(() => proxy.attach());
    if (!(await withDeadline(attached, timeoutMs, known.profile)))
      throw new DavitError(`The proxy on ${known.profile} is not running.`);
    for (let target = known, again = true; ; await sleep(100)) {
      const deploying = this.agent.busyApps(target.profile).includes(target.app);
      let failure = '';
      for (const url of target.urls) {
        const seconds = Math.max(1, Math.ceil((end - Date.now()) / 1000));
        const argv = ['sh', '-c', FETCH, 'sh', String(seconds), url, String(LARGEST_ANSWER_BYTES)];
        const { code, output } = await proxy.control.try(argv, (seconds + 2) * 1000);
        const headers = /^( {2}.*\n)*/.exec(output)?.[0] ?? '';
        // wget follows redirects, which could lead to whatever else the proxy can reach.
        if (/^ {2}HTTP\/\S+ 3/m.test(headers))
          throw new DavitError(`${target.instance} redirects. Set metrics.path to where it leads.`);
        if (Buffer.byteLength(output) >= LARGEST_ANSWER_BYTES)
          throw new DavitError(`${target.instance} answers with more than 8 MiB. Export fewer series.`);
        const type = /^ {2}content-type: *(.*)$/im.exec(headers)?.[1] ?? '';
        if (code === 0) return { type, body: output.slice(headers.length) };
        failure ||= /wget: (.*)/.exec(output)?.[1] ?? 'no answer in time';
      }
      if (Date.now() >= end || !(deploying || again))
        throw new DavitError(`${target.instance} cannot be scraped: ${failure}. Check metrics.port and metrics.path.`);
      // The release that has just ended may have moved the port or the path.
      again = deploying;
      await this.targets(target.profile);
      target = (await this.find(target.instance)) ?? target;
    }
  }
}
