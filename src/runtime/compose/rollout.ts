import { setTimeout as sleep } from 'node:timers/promises';
import { calledBy, dependenciesOf } from '../../compose/model.js';
import { messageOf, Outage } from '../../errors/failure.js';
import { toMs } from '../../formats/duration.js';
import type { Host } from '../../host/host.js';
import type { Journal } from '../../host/journal.js';
import { type AppRecord, sectionOf, slotsOf } from '../../host/record.js';
import { bothSlots, drain, drainLimit, joinProxyNetwork, route } from '../../host/traffic.js';
import { unique } from '../../lists.js';
import { laneDiffers, type Proposal } from '../../plan/plan.js';
import { proxyNames } from '../../proxy/container.js';
import { blendSites, type Slot, upstreamsOf } from '../../proxy/site.js';
import { inspect } from '../../server/containers.js';
import { allFinished, allOrFirstFailure } from '../../server/waiting.js';
import type { Progress } from '../../store/progress.js';
import { createContainers } from './create.js';
import { FileTurns } from './file-turns.js';
import { claimName, resume, setRestartPolicy, startWithHooks, stopWithHooks } from './lifecycle.js';
import { waitUntilDone, waitUntilReady } from './ready.js';
import { undo } from './settle.js';
import { describeStep, type Step, stoppedEarly } from './steps/order.js';

export function journalOf({ before, next, seen, plan, swap }: Proposal): Journal {
  const [earlier, slots] = [slotsOf(before), slotsOf(next)];
  const involved = seen.filter(
    ({ id, service }) => next.services[service] || plan.leaving.some((old) => old.id === id),
  );
  return {
    app: next.app,
    attempt: next.attempt,
    before: involved.map(({ id, name, service, running }) => ({
      id,
      name,
      stops: stoppedEarly(plan).includes(id),
      service,
      running,
      restart: (before?.services[service] ?? next.services[service])?.restart ?? 'no',
    })),
    swap,
    sites: next.sites,
    slots: Object.fromEntries(slots),
    flipped: [...slots.keys()].filter((lane) => earlier.has(lane) && earlier.get(lane) !== slots.get(lane)),
    rerouted: Object.entries(before?.services ?? {})
      .filter(([, { lane }]) => lane && laneDiffers(lane, before?.sites ?? [], next.sites))
      .map(([name]) => name),
  };
}

/** Takes the steps of one release. Until it saves the record, whatever it has done can be undone. */
export class Rollout {
  private readonly host: Host;
  private readonly proposal: Proposal;
  private readonly journal: Journal;
  private readonly progress: Progress;
  private readonly signal: AbortSignal;
  private readonly holds: (() => Promise<void>)[] = [];
  private readonly addresses = new Map<string, string>();
  private readonly restarts: Record<string, number> = {};
  private readonly files: FileTurns;
  /** Started, and not yet seen to be ready. */
  private readonly starting = new Set<string>();
  private stillToStop: string[];

  constructor(proposal: Proposal, journal: Journal, progress: Progress, signal: AbortSignal) {
    this.host = proposal.draft.host;
    this.proposal = proposal;
    this.journal = journal;
    this.progress = progress;
    this.signal = signal;
    this.files = new FileTurns(proposal, progress);
    this.stillToStop = proposal.plan.steps.flatMap((step) => (step.kind === 'stop' ? step.services : []));
  }

  /** `stored` is the record as it is on the server, which may be that of a removed app. */
  async run(stored: AppRecord | undefined): Promise<void> {
    const { host, journal, progress } = this;
    const { draft, next, plan } = this.proposal;
    try {
      await host.records.begin(journal, draft.manifest);
      await progress.phase('create', () => this.prepare(stored));
      for (const step of plan.steps) {
        this.signal.throwIfAborted();
        await this.waitFor(this.prerequisitesOf(step));
        progress.info(describeStep(step, plan));
        await this.take(step);
      }
      await this.waitFor([...this.starting]);
      await progress.phase('switch', () => this.goLive());
    } catch (error) {
      await undo(host, journal, stored, progress).catch((trouble) => {
        throw new Outage(
          `${messageOf(error)}\nUndoing it was cut short, and goes on as soon as it can: ${messageOf(trouble)}`,
        );
      });
      throw error;
    } finally {
      await this.letThrough().catch(() => {});
    }
    const watch = toMs(next.settings.watch);
    if (watch > 0 && next.kept[0]?.parent && next.origin === next.release)
      next.watch = { until: Date.now() + watch, restarts: this.restarts };
    await host.records.save(next);
  }

  private async prepare(stored: AppRecord | undefined): Promise<void> {
    const { draft, before, next } = this.proposal;
    await this.files.beforeCreating();
    const heading = new Map(
      this.journal.flipped.map((lane): [string, Slot] => [lane, this.journal.slots[lane] ?? 'blue']),
    );
    // The idle slot learns its new port before any request is sent there.
    const blended =
      before && this.journal.rerouted.length > 0
        ? { ...sectionOf(before), sites: blendSites(before.sites, next.sites, heading) }
        : undefined;
    await allFinished([createContainers(this.proposal, stored), blended && this.host.proxy.publish(blended)]);
    await joinProxyNetwork(this.host, next, draft.model);
  }

  /** Services that need nothing of each other start together, as one may be waiting for the other in a way that no file shows. */
  private prerequisitesOf(step: Step): string[] {
    const { model } = this.proposal.draft;
    if (step.kind === 'release') return step.services;
    return (step.kind === 'stop' ? step.services : [step.service]).flatMap((name) => [
      ...dependenciesOf(name, model),
      ...calledBy(name, model),
    ]);
  }

  private async waitFor(names: string[]): Promise<void> {
    const due = names.filter((name) => this.starting.delete(name));
    if (due.length > 0) await this.ready(due);
  }

  private take(step: Step): Promise<void> {
    switch (step.kind) {
      case 'stop':
        return this.stop(step);
      case 'run':
        return this.progress.phase('jobs', async () => {
          await this.start(step.service);
          await waitUntilDone(this.host, this.proposal.next, step.service, this.signal);
        });
      case 'start':
        return this.progress.phase('start', () => this.start(step.service));
      case 'resume':
        return this.resume(step.service, step.containers);
      case 'release':
        return this.release(step);
    }
  }

  private async stop({ containers, services, held }: Step & { kind: 'stop' }): Promise<void> {
    const { host, progress } = this;
    const { before, next } = this.proposal;
    const lanes = unique(held.flatMap((name) => before?.services[name]?.lane ?? []));
    const stopping = this.journal.before.filter(({ id }) => containers.includes(id));
    for (const name of services.filter((each) => this.isCalled(each))) {
      this.addresses.set(
        name,
        await this.addressesOf(stopping.filter(({ service }) => service === name).map(({ id }) => id)),
      );
    }
    this.stillToStop = this.stillToStop.filter((name) => !services.includes(name));
    this.holds.push(await host.proxy.control.hold(lanes));
    await progress.phase('drain', () =>
      drain(
        host,
        [...(before?.sites ?? []), ...next.sites],
        bothSlots(lanes),
        drainLimit(next.settings, true),
        progress,
      ),
    );
    await progress.phase('stop', () =>
      allFinished(
        stopping.map(({ id, service, restart }) => stopWithHooks(host.server, id, before?.services[service], restart)),
      ),
    );
  }

  private isCalled(name: string): boolean {
    return this.proposal.plan.steps.some(
      (step) => step.kind === 'release' && step.services.includes(name) && step.restartIfMoved.length > 0,
    );
  }

  private async start(name: string): Promise<void> {
    const { server } = this.host;
    const { draft, next } = this.proposal;
    const service = next.services[name];
    const [first] = service?.containers ?? [];
    const fixedName = draft.model.services[name]?.container_name;
    await allFinished([
      this.files.beforeStarting(name, this.stillToStop),
      first && fixedName && claimName(server, first, fixedName, this.journal),
    ]);
    await allFinished((service?.containers ?? []).map((id) => startWithHooks(server, id, name, service)));
    if (!service?.job) this.starting.add(name);
  }

  private async resume(name: string, containers: string[]): Promise<void> {
    await this.files.beforeStarting(name, this.stillToStop);
    await allFinished(containers.map((id) => resume(this.host.server, id, name, this.proposal.next.services[name])));
    this.starting.add(name);
  }

  private ready(names: string[]): Promise<void> {
    const { before, next, plan } = this.proposal;
    const wait = async (name: string, signal: AbortSignal): Promise<void> => {
      const first = !before?.services[name] && Object.keys(next.services).length > 1;
      const readings = await waitUntilReady(this.host, next, name, { first, signal });
      if (!plan.replaced.includes(name)) return;
      for (const { id, restarts } of readings) this.restarts[id] = restarts;
      Object.assign(next.services[name] ?? {}, { daemon: readings.some(({ answered }) => answered) });
    };
    return this.progress.phase('ready', async () => void (await allOrFirstFailure(names, wait, this.signal)));
  }

  private async release({ services, restart, restartIfMoved }: Step & { kind: 'release' }): Promise<void> {
    const { host } = this;
    const { before, next } = this.proposal;
    const moves = services
      .filter((name) => this.addresses.has(name))
      .map(
        async (name) => this.addresses.get(name) !== (await this.addressesOf(next.services[name]?.containers ?? [])),
      );
    // A caller such as nginx looks an address up once, and would go on calling the old one.
    const moved = (await Promise.all(moves)).includes(true);
    for (const name of unique([...restart, ...(moved ? restartIfMoved : [])])) {
      const containers = before?.services[name]?.containers ?? [];
      if (!restart.includes(name)) this.progress.info(`${name}: restart, because what it calls has a new address`);
      await allFinished(containers.map((id) => stopWithHooks(host.server, id, before?.services[name])));
      await allFinished(containers.map((id) => resume(host.server, id, name, before?.services[name])));
      if (before) await waitUntilReady(host, before, name, { signal: this.signal });
    }
    const lanes = services.flatMap((name) => before?.services[name]?.lane ?? []);
    await host.proxy.control.flip(
      new Map([...slotsOf(next)].filter(([lane]) => lanes.includes(lane) && this.journal.flipped.includes(lane))),
    );
    await this.letThrough();
  }

  private async goLive(): Promise<void> {
    const { host, journal } = this;
    const { before, next, plan } = this.proposal;
    await this.files.rest();
    for (const [name, { lane, restart, containers }] of Object.entries(next.services)) {
      if (plan.replaced.includes(name)) continue;
      if (restart !== before?.services[name]?.restart)
        await allFinished(containers.map((id) => setRestartPolicy(host.server, id, restart)));
      if (lane && laneDiffers(lane, before?.sites ?? [], next.sites)) await this.ready([name]);
    }
    // Caddy counts the idle slot as failing until its next active health check.
    const checks = upstreamsOf(next.sites, 'blue').filter(
      ({ lane = '', health_check }) => journal.flipped.includes(lane) && health_check?.path,
    );
    if (checks.length > 0)
      await sleep(Math.min(30_000, Math.max(...checks.map(({ health_check }) => toMs(health_check?.interval ?? '')))));
    await route(host, next);
  }

  private async letThrough(): Promise<void> {
    for (const release of this.holds.splice(0)) await release();
  }

  private async addressesOf(containers: string[]): Promise<string> {
    const infos = await Promise.all(containers.map((id) => inspect(this.host.server, id)));
    const networks = infos.flatMap((info) => Object.entries(info?.NetworkSettings.Networks ?? {}));
    return networks
      .filter(([name]) => name !== proxyNames(this.host.profile).network)
      .map(([, { IPAddress }]) => IPAddress)
      .sort()
      .join();
  }
}
