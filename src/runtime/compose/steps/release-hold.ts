import { headingOf } from '../../../host/journal.js';
import { unique } from '../../../lists.js';
import { allFinished } from '../../../server/waiting.js';
import { addressesOnOwnNetworks } from '../addresses.js';
import { resume, stopWithHooks } from '../lifecycle.js';
import { waitUntilReady } from '../ready.js';
import type { Step, StepContext } from './step.js';

interface Restarts {
  /** They asked for it, with `restart: true`. */
  always: string[];
  /** A caller such as nginx looks an address up once, and would go on calling the old one. */
  ifMoved: string[];
}

/** Lets held requests go on to the services that replaced the stopped ones, once their callers have restarted. */
export class ReleaseHoldStep implements Step {
  readonly kind = 'release';
  readonly services: string[];
  /** The hold goes on, as a later service may yet damage the data. */
  readonly keepsHolding: boolean;
  private readonly restarts: Restarts;
  private readonly awaited: string[];

  /** `awaited` are other services that must be ready first. */
  constructor(services: string[], restarts: Restarts, awaited: string[] = [], keepsHolding = false) {
    this.awaited = awaited;
    this.keepsHolding = keepsHolding;
    this.services = services;
    this.restarts = restarts;
  }

  get mayRestart(): string[] {
    return [...this.restarts.always, ...this.restarts.ifMoved];
  }

  needs(): string[] {
    return [...this.services, ...this.awaited];
  }

  describe(): string {
    const { always } = this.restarts;
    const ending = this.keepsHolding ? 'keep requests held' : 'let held requests through';
    return `${unique(this.needs()).join(', ')}: ${always.length > 0 ? `restart ${always.join(', ')}, and ` : ''}${ending}`;
  }

  async run(context: StepContext): Promise<void> {
    const { host, plan, journal, safeguard, fallback, letThrough, progress, signal } = context;
    const { before } = plan;
    const { always, ifMoved } = this.restarts;
    const moved = ifMoved.length > 0 && (await this.hasMoved(context));
    for (const name of unique([...always, ...(moved ? ifMoved : [])])) {
      const service = before?.services[name];
      const containers = service?.containers ?? [];
      if (!always.includes(name)) progress.info(`${name}: restart, because what it calls has a new address`);
      await fallback.beforeRestarting(containers);
      await allFinished(containers.map((id) => stopWithHooks(host.server, id, service)));
      await allFinished(containers.map((id) => resume(host.server, id, name, service)));
      if (before) await waitUntilReady(host, before, name, { signal });
    }
    const lanes = this.services.flatMap((name) => before?.services[name]?.lane ?? []);
    await host.proxy.control.flip(new Map([...headingOf(journal)].filter(([lane]) => lanes.includes(lane))));
    if (this.keepsHolding) return;
    await fallback.beforeLettingThrough();
    await safeguard?.commit();
    await letThrough();
  }

  private async hasMoved({ host, plan, addresses }: StepContext): Promise<boolean> {
    const differs = async (name: string): Promise<boolean> =>
      addresses.get(name) !== (await addressesOnOwnNetworks(host.server, plan.next.services[name]?.containers ?? []));
    return (await Promise.all(this.services.map(differs))).includes(true);
  }
}
