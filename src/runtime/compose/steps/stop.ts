import type { Model } from '../../../compose/model.js';
import { slotsOf } from '../../../host/record.js';
import { bothSlots, drain, drainLimit } from '../../../host/traffic.js';
import { unique } from '../../../lists.js';
import type { Existing } from '../../../plan/difference.js';
import { allFinished } from '../../../server/waiting.js';
import { addressesOnOwnNetworks } from '../addresses.js';
import { clientApps } from '../clients.js';
import { stopWithHooks } from '../lifecycle.js';
import type { Step, StepContext } from './step.js';
import { prerequisitesOf } from './step.js';

/** Holds requests, lets those in flight finish, and stops the containers. */
export class StopStep implements Step {
  readonly kind = 'stop';
  readonly stops: Existing[];
  readonly containers: string[];
  readonly services: string[];
  /** The services whose requests wait: those that stop, and their callers. */
  readonly held: string[];
  private readonly reason: string;

  constructor(stops: Existing[], held: string[], reason: string) {
    this.stops = stops;
    this.containers = stops.map(({ id }) => id);
    this.services = unique(stops.map(({ service }) => service));
    this.held = held;
    this.reason = reason;
  }

  needs(model: Model): string[] {
    return prerequisitesOf(this.services, model);
  }

  describe(): string {
    return `${this.services.join(', ')}: hold requests and stop first, because ${this.reason}`;
  }

  async run({ host, plan, journal, files, addresses, hold, fallback, progress }: StepContext): Promise<void> {
    const { before, next } = plan;
    const clients = await clientApps(plan, this.stops);
    for (const { app } of clients) progress.info(`${app}: hold its requests too, because it may call what stops`);
    const lanes = unique([
      ...this.held.flatMap((name) => before?.services[name]?.lane ?? []),
      ...clients.flatMap((client) => [...slotsOf(client).keys()]),
    ]);
    const sites = [...(before?.sites ?? []), ...next.sites, ...clients.flatMap((client) => client.sites)];
    const stopping = journal.before.filter(({ id }) => this.containers.includes(id));
    for (const name of this.services) {
      const own = stopping.filter(({ service }) => service === name).map(({ id }) => id);
      addresses.set(name, await addressesOnOwnNetworks(host.server, own));
    }
    await hold(lanes);
    await progress.phase('drain', () =>
      drain(host, sites, bothSlots(lanes), drainLimit(next.settings, true), progress),
    );
    await fallback.inHold(this.containers);
    await progress.phase('stop', () =>
      allFinished(
        stopping.map(({ id, service, restart }) => stopWithHooks(host.server, id, before?.services[service], restart)),
      ),
    );
    files.noteStopped(this.services);
  }
}
