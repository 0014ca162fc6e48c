import { setTimeout as sleep } from 'node:timers/promises';
import type { Safeguard } from '../../data/safeguard.js';
import { toMs } from '../../formats/duration.js';
import { joinSiteNetwork, prepareSiteNetwork } from '../../host/site-network.js';
import { route, routeBothSlots } from '../../host/traffic.js';
import { unique } from '../../lists.js';
import type { Plan } from '../../plan/plan.js';
import { laneDiffers } from '../../plan/slots.js';
import { upstreamsOf } from '../../proxy/site.js';
import { allFinished } from '../../server/waiting.js';
import type { Rollout, RolloutContext } from '../runtime.js';
import { createContainers } from './create.js';
import { Fallback } from './fallback.js';
import { FileTurns } from './file-turns.js';
import { setRestartPolicy } from './lifecycle.js';
import { Readiness } from './readiness.js';
import { orderSteps } from './steps/order.js';
import type { Step, StepContext } from './steps/step.js';

async function create({ host, plan, journal, files }: StepContext): Promise<void> {
  const { revision, before, next } = plan;
  await files.beforeCreating();
  // The idle slot learns its new port before any request is sent there.
  const rerouting = before && journal.rerouted.length > 0 && routeBothSlots(host, before, journal);
  const stored = revision.records.find(({ app }) => app === next.app);
  await allFinished([
    createContainers(plan, stored),
    rerouting,
    prepareSiteNetwork(host, next, revision.model),
    files.unmounted(),
  ]);
  await joinSiteNetwork(host, next, revision.model);
}

async function switchOver({ host, plan, journal, files, readiness }: StepContext): Promise<void> {
  const { before, next, replaced } = plan;
  await files.rest();
  for (const [name, { lane, restart, containers }] of Object.entries(next.services)) {
    if (replaced.has(name)) continue;
    if (restart !== before?.services[name]?.restart)
      await allFinished(containers.map((id) => setRestartPolicy(host.server, id, restart)));
    if (lane && laneDiffers(lane, before?.sites ?? [], next.sites)) await readiness.check([name]);
  }
  // Caddy counts the idle slot as failing until its next active health check.
  const intervals = upstreamsOf(next.sites, 'blue')
    .filter(({ lane = '', health_check }) => journal.flipped.includes(lane) && health_check?.path)
    .map(({ health_check }) => toMs(health_check?.interval ?? ''));
  if (intervals.length > 0) await sleep(Math.min(30_000, Math.max(...intervals)));
  await route(host, next);
}

/** Has the monitor roll the release back if a new container crashes soon. */
function watchForCrashes({ next }: Plan, { restarts }: Readiness): void {
  const ms = toMs(next.settings.watch);
  if (ms > 0 && next.kept[0]?.parent && next.origin === next.release)
    next.watch ??= { until: Date.now() + ms, restarts };
}

function describeTheRest({ leaving, next }: Plan, steps: Step[]): string[] {
  const removed = unique(leaving.map(({ service }) => service)).filter((name) => !next.services[name]);
  const unchanged = Object.keys(next.services).filter((name) => !steps.some(({ service }) => service === name));
  return [
    ...removed.map((name) => `${name}: remove; its volumes stay`),
    ...unchanged.map((name) => `${name}: unchanged`),
  ];
}

export function composeRollout(plan: Plan, safeguard?: Safeguard): Rollout {
  const { host, model } = plan.revision;
  const steps = orderSteps(
    plan,
    safeguard?.isActive ? { risky: safeguard.scope.risky, replacement: safeguard.replacement?.description } : undefined,
  );
  const stopping = steps.flatMap((step) => step.stops ?? []);
  const stopsEarly = stopping.map(({ id }) => id);
  const run = async (shared: RolloutContext): Promise<void> => {
    const { progress, signal } = shared;
    const toStop = stopping.map(({ service }) => service);
    const [files, readiness] = [new FileTurns(plan, toStop, progress), new Readiness(plan, progress, signal)];
    const fallback = new Fallback(plan, steps, shared);
    const context: StepContext = { ...shared, host, plan, files, readiness, fallback, addresses: new Map() };
    await progress.phase('create', () => create(context));
    for (const step of steps) {
      signal.throwIfAborted();
      await readiness.waitFor(step.needs(model));
      progress.info(step.describe(stopsEarly));
      await step.run(context);
    }
    await readiness.waitFor();
    await progress.phase('switch', () => switchOver(context));
    watchForCrashes(plan, readiness);
  };
  return {
    description: [...steps.map((step) => step.describe(stopsEarly)), ...describeTheRest(plan, steps)],
    isIdle: steps.length + plan.leaving.length === 0,
    stopsEarly,
    run,
  };
}
