import { reachable } from '../../../compose/model.js';
import { unique } from '../../../lists.js';
import { isWithin } from '../../../names/path.js';

/** What the planner needs to know about a service in the Compose file. */
export interface Wanted {
  job: boolean;
  replicas: number;
  /** Why it cannot run twice. */
  hold?: string;
  /** Ports, addresses and writable mounts. */
  uses: string[];
  /** Services whose containers it cannot outlive. */
  tiedTo: string[];
  calls: string[];
  /** Dependencies with `restart: true`. */
  restartsWith: string[];
}

export interface Existing {
  id: string;
  service: string;
  running: boolean;
  paused?: boolean;
  /** It ran to its end, as it was meant to. */
  finished: boolean;
  uses: string[];
}

export interface Situation {
  /** In the order in which they start. */
  wanted: Map<string, Wanted>;
  existing: Existing[];
  /** Why a service needs new containers, for those that do. */
  changed: Map<string, string>;
}

export type Step =
  /** Hold requests for `held`, let those in flight finish, and stop the containers. */
  | { kind: 'stop'; containers: string[]; services: string[]; held: string[]; reason: string }
  | { kind: 'run' | 'start'; service: string; reason: string }
  | { kind: 'resume'; service: string; containers: string[] }
  /** Let held requests go on. First restart those in `restart`, and those in `restartIfMoved` if an address changed. */
  | { kind: 'release'; services: string[]; restart: string[]; restartIfMoved: string[] };

export interface Plan {
  steps: Step[];
  /** Services that get new containers. */
  replaced: string[];
  /** Containers that go once the release is live. */
  leaving: Existing[];
}

function withTied({ wanted, changed }: Situation): Map<string, string> {
  const reasons = new Map(changed);
  for (const [name, { tiedTo }] of wanted) {
    const host = tiedTo.find((other) => reasons.has(other));
    if (host && !reasons.has(name)) reasons.set(name, `it lives inside ${host}`);
  }
  return reasons;
}

function overlap(a: string, b: string): boolean {
  return isWithin(a, b) || isWithin(b, a);
}

/** Why a container that is on its way out must stop before `name` starts, if it must. */
function conflict(name: string, old: Existing, wanted: Map<string, Wanted>): string | undefined {
  const service = wanted.get(name) as Wanted;
  const successor = wanted.get(old.service);
  if (old.service === name) return service.job ? 'its last run has not ended' : service.hold;
  const shared = old.uses.filter((use) => service.uses.some((other) => overlap(use, other)));
  // What two services go on sharing is their owner's choice. A migration, though, gets the files to itself.
  if (shared.some((use) => !successor?.uses.includes(use))) return `${name} takes over what it uses`;
  return shared.length > 0 && service.job && successor?.hold ? `${name} writes to its files` : undefined;
}

/** The steps from what runs to what is wanted. The dry run prints these, and the real run takes them. */
export function plan(situation: Situation): Plan {
  const { wanted, existing } = situation;
  const reasons = withTied(situation);
  const leaving = existing.filter(({ service }) => reasons.has(service) || !wanted.has(service));
  const those = (test: (service: Wanted) => boolean): string[] =>
    [...wanted].filter(([, service]) => test(service)).map(([name]) => name);
  const callersOf = (name: string): string[] =>
    those(({ calls, restartsWith }) => [...calls, ...restartsWith].includes(name));
  const sharersOf = (name: string): string[] => reachable(name, (host) => those(({ tiedTo }) => tiedTo.includes(host)));
  const steps: Step[] = [];
  const stopped = new Set<string>();
  const started = new Set<string>();
  let down: string[] = [];

  const stopFor = (name: string): void => {
    const running = leaving.filter((old) => old.running && !stopped.has(old.id));
    const blockers = running.filter((old) => conflict(name, old, wanted));
    if (!blockers[0]) return;
    const tied = blockers.flatMap(({ service }) => sharersOf(service));
    const containers = running.filter((old) => blockers.includes(old) || tied.includes(old.service));
    const services = unique(containers.map(({ service }) => service));
    const held = unique(services.flatMap((service) => [service, ...reachable(service, callersOf)]));
    steps.push({
      kind: 'stop',
      containers: containers.map(({ id }) => id),
      services,
      held,
      reason: conflict(name, blockers[0], wanted) ?? '',
    });
    for (const { id } of containers) stopped.add(id);
    down.push(...services);
  };

  const releaseIfUp = (): void => {
    if (down.length === 0 || down.some((service) => wanted.has(service) && !started.has(service))) return;
    const bystander = (name: string): boolean =>
      !down.includes(name) && existing.some((old) => old.service === name && old.running && !stopped.has(old.id));
    const asked = those(({ restartsWith, job }) => !job && restartsWith.some((other) => down.includes(other))).filter(
      (name) => !reasons.has(name),
    );
    const withSharers = (names: string[]): string[] =>
      [...wanted.keys()].filter(
        (name) => bystander(name) && names.some((each) => each === name || sharersOf(each).includes(name)),
      );
    steps.push({
      kind: 'release',
      services: down,
      restart: withSharers(asked),
      restartIfMoved: withSharers(down.flatMap(callersOf)),
    });
    down = [];
  };

  for (const [name, service] of wanted) {
    const reason = reasons.get(name);
    const idle = existing.filter((old) => old.service === name && (!old.running || old.paused) && !old.finished);
    if (reason) stopFor(name);
    if (reason && service.replicas > 0) steps.push({ kind: service.job ? 'run' : 'start', service: name, reason });
    if (!reason && !service.job && idle.length > 0)
      steps.push({ kind: 'resume', service: name, containers: idle.map(({ id }) => id) });
    started.add(name);
    releaseIfUp();
  }
  return { steps, replaced: [...wanted.keys()].filter((name) => reasons.has(name)), leaving };
}

export function stoppedEarly({ steps }: Plan): string[] {
  return steps.flatMap((step) => (step.kind === 'stop' ? step.containers : []));
}

export function describeStep(step: Step, whole: Plan): string {
  switch (step.kind) {
    case 'stop':
      return `${step.services.join(', ')}: hold requests and stop first, because ${step.reason}`;
    case 'run':
      return `${step.service}: run to completion (${step.reason})`;
    case 'resume':
      return `${step.service}: start again, as it is not running`;
    case 'release':
      return `${step.services.join(', ')}: ${step.restart.length > 0 ? `restart ${step.restart.join(', ')}, and ` : ''}let held requests through`;
    case 'start': {
      const beside = whole.leaving.some(
        ({ id, service, running }) => service === step.service && running && !stoppedEarly(whole).includes(id),
      );
      return `${step.service}: ${beside ? 'start side by side, because it can run twice' : 'start'} (${step.reason})`;
    }
  }
}
