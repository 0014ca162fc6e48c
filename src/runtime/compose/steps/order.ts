import { reachable } from '../../../compose/model.js';
import { unique } from '../../../lists.js';
import { isWithin } from '../../../names/path.js';
import type { Difference, Existing, Wanted } from '../../../plan/difference.js';
import { CheckpointStep } from './checkpoint.js';
import { ReleaseHoldStep } from './release-hold.js';
import { ReplaceDataStep } from './replace-data.js';
import { ResumeStep } from './resume.js';
import { RunStep } from './run.js';
import { StartStep } from './start.js';
import type { Step } from './step.js';
import { StopStep } from './stop.js';

function overlap(a: string, b: string): boolean {
  return isWithin(a, b) || isWithin(b, a);
}

/** Why a container that is on its way out must stop before `name` starts, if it must. */
function conflict(name: string, old: Existing, wanted: Map<string, Wanted>): string | undefined {
  const service = wanted.get(name) as Wanted;
  const successor = wanted.get(old.service);
  if (old.isInTheWay) return 'one mount lies inside another, which a restricted repo could turn into a link';
  if (old.service === name) return service.job ? 'its last run has not ended' : service.hold;
  const shared = old.uses.filter((use) => service.uses.some((other) => overlap(use, other)));
  // What two services go on sharing is their owner's choice. A migration, though, gets the files to itself.
  if (shared.some((use) => !successor?.uses.includes(use))) return `${name} takes over what it uses`;
  return shared.length > 0 && service.job && successor?.hold ? `${name} writes to its files` : undefined;
}

/** What a release does about data. */
export interface DataOrder {
  /** Services that must not start before a checkpoint. */
  risky: string[];
  /** What takes the place of the data, if anything does. */
  replacement?: string;
}

/** The steps from what runs to what is wanted. `davit plan` prints these, and a release takes them. */
export function orderSteps({ wanted, existing, replaced, leaving }: Difference, data?: DataOrder): Step[] {
  const those = (test: (service: Wanted) => boolean): string[] =>
    [...wanted].filter(([, service]) => test(service)).map(([name]) => name);
  const callersOf = (name: string): string[] =>
    those(({ calls, restartsWith }) => [...calls, ...restartsWith].includes(name));
  const sharersOf = (name: string): string[] => reachable(name, (host) => those(({ tiedTo }) => tiedTo.includes(host)));
  const steps: Step[] = [];
  const stopped = new Set<string>();
  const started = new Set<string>();
  /** Services whose containers start again, and so get new namespaces. */
  const renewed = new Set<string>();
  let down: string[] = [];
  const risky = data?.replacement ? those(({ replicas }) => replicas > 0) : (data?.risky ?? []);
  /** Whether a checkpoint was taken, and whether requests have been held since. */
  const checkpoint = { taken: false, held: false };

  const checkpointFor = (name: string): void => {
    const { hold, job } = wanted.get(name) as Wanted;
    const held = down.length > 0 || (!!hold && !job);
    if (!risky.includes(name) || checkpoint.held || (checkpoint.taken && !held)) return;
    steps.push(new CheckpointStep(held));
    Object.assign(checkpoint, { taken: true, held });
  };

  const replaceData = (source: string): void => {
    const running = existing.filter((old) => old.running);
    down = unique(running.map(({ service }) => service));
    if (down.length > 0) steps.push(new StopStep(running, unique([...down, ...wanted.keys()]), 'its data is replaced'));
    for (const { id } of running) stopped.add(id);
    steps.push(new CheckpointStep(true), new ReplaceDataStep(source));
    Object.assign(checkpoint, { taken: true, held: true });
  };

  const stopFor = (name: string): void => {
    const running = leaving.filter((old) => old.running && !stopped.has(old.id));
    const blockers = running.filter((old) => conflict(name, old, wanted));
    if (!blockers[0]) return;
    const tied = blockers.flatMap(({ service }) => sharersOf(service));
    const containers = running.filter((old) => blockers.includes(old) || tied.includes(old.service));
    const services = unique(containers.map(({ service }) => service));
    const held = unique(services.flatMap((service) => [service, ...reachable(service, callersOf)]));
    steps.push(new StopStep(containers, held, conflict(name, blockers[0], wanted) ?? ''));
    for (const { id } of containers) stopped.add(id);
    down.push(...services);
  };

  const releaseIfUp = (): void => {
    const keepsHolding = checkpoint.held && risky.some((service) => !started.has(service));
    if (down.length === 0 && (!checkpoint.held || keepsHolding)) return;
    if (down.some((service) => wanted.has(service) && !started.has(service))) return;
    const bystander = (name: string): boolean =>
      !down.includes(name) && existing.some((old) => old.service === name && old.running && !stopped.has(old.id));
    const asked = those(({ restartsWith, job }) => !job && restartsWith.some((other) => down.includes(other))).filter(
      (name) => !replaced.has(name),
    );
    const withSharers = (names: string[]): string[] =>
      [...wanted.keys()].filter(
        (name) => bystander(name) && names.some((each) => each === name || sharersOf(each).includes(name)),
      );
    const restarts = { always: withSharers(asked), ifMoved: withSharers(down.flatMap(callersOf)) };
    steps.push(new ReleaseHoldStep(down, restarts, checkpoint.held && !keepsHolding ? risky : [], keepsHolding));
    checkpoint.held = keepsHolding;
    down = [];
  };

  if (data?.replacement) replaceData(data.replacement);
  for (const [name, service] of wanted) {
    const reason = replaced.get(name);
    const containers = (test: (old: Existing) => unknown): string[] =>
      existing.filter((old) => old.service === name && test(old)).map(({ id }) => id);
    const running = containers((old) => old.running);
    const idle = containers((old) => (!old.running || old.paused || stopped.has(old.id)) && !old.finished);
    if (reason) stopFor(name);
    if (reason) checkpointFor(name);
    if (reason && service.replicas > 0)
      steps.push(service.job ? new RunStep(name, reason) : new StartStep(name, reason, running));
    const stranded = containers(
      (old) =>
        old.running && !stopped.has(old.id) && (old.stranded || service.livesIn.some((owner) => renewed.has(owner))),
    );
    if (!reason && !service.job && idle.length + stranded.length > 0) {
      steps.push(new ResumeStep(name, unique([...idle, ...stranded]), stranded));
      if (stranded.length > 0 || containers((old) => idle.includes(old.id) && !old.running).length > 0)
        renewed.add(name);
    }
    started.add(name);
    releaseIfUp();
  }
  // For an app with no services.
  releaseIfUp();
  return steps;
}
