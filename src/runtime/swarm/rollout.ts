import { serialize } from '../../compose/cli.js';
import { hostPathsToCreate } from '../../compose/host-paths.js';
import type { Safeguard } from '../../data/safeguard.js';
import type { Journal } from '../../host/journal.js';
import { slotsOf } from '../../host/record.js';
import { prepareSiteNetwork, siteNetworkOf } from '../../host/site-network.js';
import { bothSlots, drain, drainLimit, route, routeBothSlots } from '../../host/traffic.js';
import { NO_ORDERS, type Orders } from '../../host/watchdog.js';
import { letThroughTo, takeOverHold } from '../../host/watchdog-calls.js';
import { unique } from '../../lists.js';
import type { Plan } from '../../plan/plan.js';
import { makeFolders, swapFiles } from '../../server/files.js';
import type { Progress } from '../../store/progress.js';
import type { Rollout, RolloutContext } from '../runtime.js';
import { withSmallSubnets } from '../subnets.js';
import { Convergence } from './converge.js';
import { stopWriters } from './data.js';
import { shareFiles } from './files.js';
import { dockerCommand, shareImages } from './images.js';
import { requireManager } from './manager.js';
import { anchorOf } from './rules.js';
import { observeServices } from './services.js';
import { suspendServices } from './settle.js';
import { type StackParts, stackFile } from './stack-file.js';
import { checkStack, describeStackStep, type StackStep, stackSteps } from './steps.js';

/** Compose makes a folder that is mounted and missing; Swarm refuses the task. */
async function makeMountedFolders({ revision }: Plan): Promise<void> {
  const written = revision.project.model;
  const mounts = Object.entries(revision.model.services)
    .filter(([name]) => anchorOf(written.services[name] ?? {}, written))
    .flatMap(([, { volumes = [] }]) => volumes);
  const folders = await hostPathsToCreate(mounts);
  if (folders.length > 0) await makeFolders(revision.host.server, folders);
}

/** Swarm replaces a service's tasks to change its networks, so one that is not updated stays where it is. */
async function pickProxyNetworks({ revision, before, next, replaced }: Plan): Promise<void> {
  const { host, model } = revision;
  await prepareSiteNetwork(host, next, model);
  for (const [name, service] of Object.entries(next.services)) {
    const last = before?.services[name];
    if (service.lane)
      service.network = last?.lane && !replaced.has(name) ? last.network : siteNetworkOf(host, next).name;
  }
}

async function deployStack(plan: Plan, parts: StackParts): Promise<void> {
  const { revision, next } = plan;
  const file = stackFile(plan, parts);
  // Services that left are removed once the release is live, so no --prune. The file goes in on stdin, for its secrets.
  const args = ['stack', 'deploy', '--with-registry-auth', '--resolve-image=changed', '--compose-file=-', next.project];
  await withSmallSubnets(revision.host.server, { ...file, name: next.project }, revision.model, () =>
    dockerCommand(plan, args, 'Swarm refuses the stack', { input: serialize(file) }),
  );
}

/** Makes requests wait for the services that will have no task to answer them. */
async function holdRequests(plan: Plan, held: string[], { journal, hold, progress }: RolloutContext): Promise<void> {
  const { revision, before, next } = plan;
  const lanes = held.flatMap((name) => next.services[name]?.lane ?? []);
  // A held request goes on under the config that it arrived in, so that must know the new port already.
  if (before && journal.flipped.length > 0) await routeBothSlots(revision.host, before, journal);
  await hold(lanes);
  await drain(revision.host, before?.sites ?? [], bothSlots(lanes), drainLimit(next.settings, true), progress);
}

/** Whether no request reaches the data until the release is ready: each service that may change it is held, or has no site. */
function holdsData({ next }: Plan, steps: StackStep[], { scope, replacement }: Safeguard): boolean {
  const isHeld = (name: string): boolean => !!steps.find(({ service }) => service === name)?.hold;
  return !!replacement || scope.risky.every((name) => isHeld(name) || !next.services[name]?.lane);
}

/** For the watchdog, while the earlier tasks still run as they were. */
function ordersToLetThrough({ revision: { host }, before }: Plan, journal: Journal): Orders {
  const slots = slotsOf(before);
  const lanes = unique([...slots.keys(), ...Object.keys(journal.slots)]);
  return { calls: [...takeOverHold(host, journal, lanes), letThroughTo(host, journal, slots, lanes)], otherwise: [] };
}

/** Swarm stops and starts a task in one go, so the old one is frozen for the checkpoint, once it has no requests. */
async function guardData(plan: Plan, held: boolean, hasStopped: boolean, context: RolloutContext): Promise<void> {
  const { safeguard, journal, hold, heldLanes, watchdog, progress } = context;
  const { revision, before, next } = plan;
  if (!safeguard?.isActive) return;
  const lanes = held ? safeguard.lanes.filter((lane) => !heldLanes().includes(lane)) : [];
  await hold(lanes);
  await drain(revision.host, before?.sites ?? [], bothSlots(lanes), drainLimit(next.settings, true), progress);
  if (safeguard.replacement) await stopWriters(revision.host, journal, safeguard.replacement.mounts);
  else if (!hasStopped) await watchdog.order(ordersToLetThrough(plan, journal));
  await progress.phase('checkpoint', () => safeguard.take(held, watchdog, progress));
  await watchdog.order(NO_ORDERS);
  await progress.phase('restore', () => safeguard.replace(journal, progress));
}

async function handOver(
  plan: Plan,
  steps: StackStep[],
  images: Map<string, string>,
  context: RolloutContext,
): Promise<void> {
  const { journal, safeguard, letThrough, progress, signal } = context;
  const { revision, next } = plan;
  const { host } = revision;
  const servicesWhere = (test: (step: StackStep) => unknown): string[] =>
    steps.filter(test).map(({ service }) => service);
  const held = servicesWhere(({ hold }) => hold);
  const yielding = servicesWhere(({ kind }) => kind === 'yield');
  const changing = servicesWhere(({ kind }) => kind === 'create' || kind === 'update');
  const [node, files] = [await requireManager(host.server), await shareFiles(revision)];
  if (safeguard?.isActive) context.watchdog.start();
  await pickProxyNetworks(plan);
  for (const step of steps.filter(({ kind }) => kind !== 'keep')) progress.info(describeStackStep(step));
  await progress.phase('drain', () => holdRequests(plan, held, context));
  await progress.phase('stop', () => suspendServices(host.server, journal, yielding));
  const holdsAll = !!safeguard?.isActive && holdsData(plan, steps, safeguard);
  await guardData(plan, holdsAll, yielding.length > 0, context);
  const awaited = holdsAll ? unique([...held, ...(safeguard?.scope.services ?? [])]) : held;
  for (const note of await swapFiles(host.server, journal.swap)) progress.warn(note);
  await makeMountedFolders(plan);
  const convergence = new Convergence(host, next, await observeServices(host.server, next.app), signal);
  await progress.phase('create', () => deployStack(plan, { images, files, node }));
  await progress.phase('ready', async () => {
    await convergence.replaced(awaited);
    await convergence.answering(awaited);
    await host.proxy.control.flip(slotsOf(next));
    await safeguard?.commit();
    await letThrough();
    await convergence.completed();
    await convergence.answering(changing);
  });
  await progress.phase('switch', () => route(host, next));
}

/** Swarm takes a whole stack at once, so the steps here only say what it will do. */
export async function swarmRollout(plan: Plan, safeguard?: Safeguard): Promise<Rollout> {
  await checkStack(plan);
  const steps = stackSteps(plan, await observeServices(plan.revision.host.server, plan.next.app));
  let images = new Map<string, string>();
  return {
    description: steps.map(describeStackStep),
    isIdle: !safeguard?.isActive && steps.every(({ kind }) => kind === 'keep'),
    stopsEarly: [],
    async prepare(progress: Progress, signal: AbortSignal): Promise<void> {
      images = await progress.phase('push', () => shareImages(plan, progress, signal));
    },
    run: (context) => handOver(plan, steps, images, context),
  };
}
