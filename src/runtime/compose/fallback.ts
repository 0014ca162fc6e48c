import { isOptional } from '../../compose/model.js';
import { scopeOf } from '../../data/scope.js';
import { NO_ORDERS, type Orders } from '../../host/watchdog.js';
import { unique } from '../../lists.js';
import type { Plan } from '../../plan/plan.js';
import type { RolloutContext } from '../runtime.js';
import { ordersToConclude, ordersToGoBack, ordersToGoOn, type WayForward } from './orders.js';

/** What it has to know of a rollout's step. */
interface Step {
  kind: string;
  service?: string;
  mayRestart?: string[];
}

/**
 * Keeps the watchdog's orders in step with a rollout. It goes back until new code has started on the app's data, and on
 * from the moment that the last service starts. In between, neither is safe, and requests wait for davit.
 */
export class Fallback {
  private readonly plan: Plan;
  private readonly steps: Step[];
  private readonly context: RolloutContext;
  private readonly risky: string[];
  private readonly stopped: string[] = [];
  private isHolding = false;
  private isDataTouched = false;
  private isGoingOn = false;

  constructor(plan: Plan, steps: Step[], context: RolloutContext) {
    this.plan = plan;
    this.steps = steps;
    this.context = context;
    this.risky = scopeOf(plan, (name) => plan.seen.filter(({ service }) => service === name), false)?.risky ?? [];
    if (steps.some(({ kind }) => kind === 'stop' || kind === 'checkpoint')) context.watchdog.start();
  }

  /** Call it once requests are held and drained. `stopping` are the containers that are about to stop. */
  async inHold(stopping: string[] = []): Promise<void> {
    this.isHolding = true;
    this.stopped.push(...stopping);
    await this.context.watchdog.order(this.isDataTouched ? NO_ORDERS : await this.goBack());
  }

  /** Orders to go on have these restarts already. */
  async beforeRestarting(containers: string[]): Promise<void> {
    if (!this.isGoingOn) await this.inHold(containers);
  }

  async beforeReplacingData(): Promise<void> {
    this.isDataTouched = true;
    await this.context.watchdog.order(NO_ORDERS);
  }

  /** Call it once the service's files are in place. */
  async beforeStarting(service: string, areAllFilesInPlace: boolean): Promise<void> {
    this.isDataTouched ||= this.risky.includes(service);
    if (!this.isDataTouched) return this.context.watchdog.check();
    const rest = this.steps.slice(this.steps.findLastIndex((step) => step.service === service) + 1);
    const isLast = !this.plan.next.services[service]?.job && rest.every(({ kind }) => kind === 'release');
    this.isGoingOn = this.isHolding && isLast && areAllFilesInPlace;
    await this.context.watchdog.order(this.isGoingOn ? await this.goOn(service, rest) : NO_ORDERS);
  }

  async beforeLettingThrough(): Promise<void> {
    this.isHolding = false;
    const { host } = this.plan.revision;
    await this.context.watchdog.order(this.isGoingOn ? await ordersToConclude(host, this.wayForward()) : NO_ORDERS);
  }

  private goBack(): Promise<Orders> {
    const { revision, before, next, replaced } = this.plan;
    const { journal } = this.context;
    return ordersToGoBack(revision.host, {
      // The data has not changed, so there is nothing to put back or to advise.
      journal: { ...journal, data: journal.data && { ...journal.data, isBack: true } },
      record: before,
      fresh: [...replaced.keys()].flatMap((name) => next.services[name]?.containers ?? []),
      stopped: this.stopped,
      held: this.context.heldLanes(),
    });
  }

  private goOn(last: string, rest: Step[]): Promise<Orders> {
    const restarted = unique(rest.flatMap(({ mayRestart = [] }) => mayRestart));
    return ordersToGoOn(this.plan.revision.host, this.wayForward(), last, restarted);
  }

  private wayForward(): WayForward {
    const { revision, before, next } = this.plan;
    const { journal, heldLanes } = this.context;
    const started = this.steps.flatMap(({ kind, service }) => (service && kind !== 'run' ? service : []));
    const optional = started.filter((name) => isOptional(name, revision.model) && !next.services[name]?.lane);
    return { journal, before, next, started, optional, held: heldLanes() };
  }
}
