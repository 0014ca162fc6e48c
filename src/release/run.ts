import type { Safeguard } from '../data/safeguard.js';
import { messageOf, Outage } from '../errors/failure.js';
import type { HostedApp } from '../host/hosted-app.js';
import type { Journal } from '../host/journal.js';
import { slotsOf } from '../host/record.js';
import { Watchdog } from '../host/watchdog.js';
import type { Plan } from '../plan/plan.js';
import { laneDiffers, pickSlots } from '../plan/slots.js';
import type { Rollout, RolloutContext } from '../runtime/runtime.js';
import { allFinished } from '../server/waiting.js';
import type { Progress } from '../store/progress.js';
import type { ReleaseContext } from './request.js';
import { finish, giveUp, prune } from './settle.js';

function journalOf({ before, next, seen, leaving, swap }: Plan, stopsEarly: string[]): Journal {
  const [earlier, slots] = [slotsOf(before), slotsOf(next)];
  const involved = seen.filter(({ id, service }) => next.services[service] || leaving.some((old) => old.id === id));
  return {
    app: next.app,
    attempt: next.attempt,
    before: involved.map(({ id, name, service, running }) => ({
      id,
      name,
      stops: stopsEarly.includes(id),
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

/** Runs the rollout under its journal. If anything fails, all of it is undone. */
async function rollOut(
  plan: Plan,
  rollout: Rollout,
  { host, stored }: HostedApp,
  context: Omit<RolloutContext, 'hold' | 'heldLanes' | 'letThrough'>,
): Promise<void> {
  const { journal, watchdog, progress } = context;
  const holds: { lanes: string[]; end(): Promise<void> }[] = [];
  const hold = async (lanes: string[]): Promise<void> => {
    await watchdog.noteHeld(lanes);
    holds.push({ lanes, end: await host.proxy.control.hold(lanes) });
  };
  const heldLanes = (): string[] => holds.flatMap(({ lanes }) => lanes);
  const letThrough = async (): Promise<void> => {
    for (const { end } of holds.splice(0)) await end();
  };
  try {
    await host.records.begin(journal, plan.revision.manifest);
    await rollout.run({ ...context, hold, heldLanes, letThrough });
    await watchdog.check();
  } catch (error) {
    const outcome = await giveUp(host, journal, stored, progress, watchdog).catch((trouble) => {
      throw new Outage(
        `${messageOf(error)}\nUndoing it was cut short, and goes on as soon as it can: ${messageOf(trouble)}`,
      );
    });
    // Alerts and the history carry the error, so it says what became of the data.
    if (outcome && error instanceof Error) error.message += `\n\n${outcome}`;
    throw error;
  } finally {
    await letThrough().catch(() => {});
  }
}

/** Writes the journal first and the record last. */
export async function goLive(
  plan: Plan,
  rollout: Rollout,
  hosted: HostedApp,
  { progress, signal }: ReleaseContext,
  safeguard?: Safeguard,
): Promise<Journal> {
  const { host } = hosted;
  pickSlots(plan, rollout.stopsEarly);
  await rollout.prepare?.(progress, signal);
  if (safeguard) await progress.phase('copy', () => safeguard.prepare(progress));
  const journal = { ...journalOf(plan, rollout.stopsEarly), data: safeguard?.journal() };
  const folders = [host.server.path(), ...plan.swap.changes.map(({ base }) => base)];
  const watchdog = new Watchdog(host, journal.app, progress, folders);
  try {
    await rollOut(plan, rollout, hosted, { journal, safeguard, watchdog, progress, signal });
    await host.lease.take();
    await host.records.save(plan.next);
    return journal;
  } finally {
    await watchdog.close();
  }
}

/** The release is live whatever happens here. What is left undone stays in the journal for the next look. */
export async function retire(
  { revision: { host }, before, next }: Plan,
  journal: Journal,
  progress: Progress,
): Promise<void> {
  await allFinished([finish(host, journal, next, progress, before), prune(host, next)]).catch((error) =>
    progress.warn(`Clearing up was cut short, and goes on later: ${messageOf(error)}`),
  );
}
