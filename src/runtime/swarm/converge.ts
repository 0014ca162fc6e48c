import { DavitError } from '../../errors/failure.js';
import { mask } from '../../errors/mask.js';
import { toMs } from '../../formats/duration.js';
import type { Host } from '../../host/host.js';
import type { AppRecord } from '../../host/record.js';
import { dialAddresses } from '../../proxy/site.js';
import { LABEL } from '../../server/containers.js';
import { pollUntil } from '../../server/waiting.js';
import { serviceLog } from './logs.js';
import { nameOf, observeServices, runningTasks, type SwarmService, type SwarmTask, shortfallOf } from './services.js';

/** For each task, since they are replaced one by one, and each node may have to pull first. */
const TASK_MS = 120_000;
const ANSWER_MS = 60_000;
/** Swarm restarts a new service's tasks for ever; it may be waiting for its database. */
const FIRST_START_FAILURES = 4;

/** Throws `what`, with the last lines of the task that failed, or else of the newest. */
async function fail(
  host: Host,
  record: AppRecord,
  service: SwarmService,
  what: string,
  failed?: SwarmTask,
): Promise<never> {
  const tasks = failed ? [failed] : service.tasks.slice(0, 1);
  const lines: string[] = [];
  const take = (line: string): unknown => lines.push(`  ${mask(line).slice(0, 500)}`);
  // A log that cannot be read must not hide the error being reported.
  await serviceLog(host.server, { ...service, tasks }, record.secrets, { tail: 20 }, take).catch(() => {});
  const log = lines.length > 0 ? `\nIts last lines:\n${lines.join('\n')}` : '\nIt logged nothing.';
  throw new DavitError(`${what}.${log}`);
}

/** Waits for what Swarm does with one release. */
export class Convergence {
  private readonly host: Host;
  private readonly record: AppRecord;
  private readonly earlier: SwarmService[];
  private readonly signal: AbortSignal;

  /** `earlier` is the stack as it was before `docker stack deploy`. */
  constructor(host: Host, record: AppRecord, earlier: SwarmService[], signal: AbortSignal) {
    this.host = host;
    this.record = record;
    this.earlier = earlier;
    this.signal = signal;
  }

  /** Until these services run only new tasks. Swarm may still be watching them. */
  replaced(names: string[]): Promise<void> {
    return this.until(names, (service) => this.replacing(service));
  }

  /** Until Swarm calls every update complete. */
  completed(): Promise<void> {
    return this.until(Object.keys(this.record.services), (service) => {
      const watching = service.UpdateStatus?.State === 'updating';
      return this.replacing(service) ?? (watching ? `Swarm is still updating ${nameOf(service)}` : undefined);
    });
  }

  /** Until the proxy gets an answer from these services. Without a health check, Swarm knows only that they run. */
  async answering(names: string[]): Promise<void> {
    const { ready_timeout } = this.record.settings;
    for (const name of names) {
      const limit = ready_timeout ? toMs(ready_timeout) : ANSWER_MS;
      await this.until([name], (service) => this.silence(service), limit);
    }
  }

  private async until(
    names: string[],
    pending: (service: SwarmService) => Promise<string | undefined> | string | undefined,
    limit = this.timeLimit(),
  ): Promise<void> {
    const { host, record } = this;
    let last: { service: SwarmService; reason: string } | undefined;
    const isDone = async (): Promise<boolean> => {
      const services = (await observeServices(host.server, record.app)).filter((each) => record.services[nameOf(each)]);
      for (const service of services) {
        const failure = this.failure(service);
        if (failure) await fail(host, record, service, failure, this.failedTasks(service).at(-1));
      }
      for (const name of names) {
        const service = services.find((each) => nameOf(each) === name);
        if (!service) throw new DavitError(`The Swarm service of ${name} was removed while it started. Deploy again.`);
        const reason = await pending(service);
        last = reason ? { service, reason } : undefined;
        if (last) return false;
      }
      return true;
    };
    await pollUntil(isDone, limit, this.signal);
    if (last) await fail(host, record, last.service, `Not ready within ${limit / 1000} s: ${last.reason}`);
  }

  private timeLimit(): number {
    const { services, settings } = this.record;
    const tasks = Math.max(1, ...Object.values(services).map(({ names }) => names.length));
    return tasks * Math.max(TASK_MS, settings.ready_timeout ? toMs(settings.ready_timeout) : 0);
  }

  private isNew({ ID }: SwarmTask): boolean {
    return !this.earlier.some(({ tasks }) => tasks.some((task) => task.ID === ID));
  }

  private failedTasks({ tasks }: SwarmService): SwarmTask[] {
    return tasks.filter((task) => this.isNew(task) && /^(failed|rejected)$/.test(task.Status.State));
  }

  private failure(service: SwarmService): string | undefined {
    const { ID, Spec, UpdateStatus } = service;
    const failed = this.failedTasks(service);
    const cause = failed.at(-1)?.Status.Err ?? UpdateStatus?.Message ?? 'it was changed by hand';
    if (Spec.Labels[LABEL.attempt] !== this.record.attempt)
      return `${nameOf(service)} failed (${cause}), and Swarm rolled it back`;
    const isFirst = !this.earlier.some((each) => each.ID === ID);
    const hopeless = UpdateStatus?.State === 'paused' || (isFirst && failed.length >= FIRST_START_FAILURES);
    return hopeless ? `${nameOf(service)} failed (${cause})` : undefined;
  }

  private replacing(service: SwarmService): string | undefined {
    const before = this.earlier.find(({ ID }) => ID === service.ID)?.Spec.TaskTemplate;
    const changed = JSON.stringify(before) !== JSON.stringify(service.Spec.TaskTemplate);
    // Swarm keeps a task that already matches, as after a rollback, and then says so.
    const settled = service.UpdateStatus?.State === 'completed';
    const stale = changed && !settled && runningTasks(service).some((task) => !this.isNew(task));
    return shortfallOf(service) ?? (stale ? `${nameOf(service)} still runs earlier tasks` : undefined);
  }

  private async silence(service: SwarmService): Promise<string | undefined> {
    const { control } = this.host.proxy;
    const { sites, services, settings } = this.record;
    const name = nameOf(service);
    const { lane, slot = 'blue' } = services[name] ?? {};
    if (!lane || service.Spec.Mode.Replicated?.Replicas === 0) return undefined;
    for (const { host, routes } of sites) {
      for (const upstream of routes.flatMap(({ upstreams }) =>
        upstreams?.[slot].lane === lane ? upstreams[slot] : [],
      )) {
        const { port, protocol = 'http', php, upstream_tls } = upstream;
        const [address = ''] = dialAddresses(upstream, slot);
        if (!(await control.connects(address.replace(/:\d+$/, ''), port)))
          return `nothing answers on port ${port} of ${name}. Check the port, and that it listens on 0.0.0.0`;
        if (protocol !== 'http' || php || upstream_tls || service.Spec.TaskTemplate.ContainerSpec?.Healthcheck)
          continue;
        const status = await control.httpStatus(address, settings.ready_path, host);
        if (!status || (status >= 500 && status !== 501))
          return `${name} answers ${settings.ready_path} with ${status ?? 'nothing'}. If that is normal, give it a healthcheck or set x-davit.ready_path`;
      }
    }
    return undefined;
  }
}
