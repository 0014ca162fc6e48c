import { DavitError } from '../../errors/failure.js';
import { isWithin } from '../../names/path.js';
import type { Plan } from '../../plan/plan.js';
import { laneDiffers } from '../../plan/slots.js';
import { LABEL } from '../../server/containers.js';
import { requireRegistry } from './images.js';
import { nameOf, STACK_LABEL, type SwarmService } from './services.js';
import { startsFirst } from './stack-file.js';

export interface StackStep {
  service: string;
  /** `yield` is a removal that cannot wait until the release is live. */
  kind: 'create' | 'update' | 'yield' | 'remove' | 'keep';
  /** Why requests wait while it is updated, if they do. */
  hold?: string;
  startsFirst?: boolean;
}

/** Refuses a release that Swarm could not run, or that would change a stack which is not this app's. */
export async function checkStack(plan: Plan): Promise<void> {
  const { revision, next } = plan;
  const { server, profile } = revision.host;
  requireRegistry(plan);
  const stack = await server.docker.listServices({ filters: { label: [`${STACK_LABEL}=${next.project}`] } });
  if (stack.some(({ Spec }) => Spec?.Labels?.[LABEL.root] !== profile.root))
    throw new DavitError(
      `The swarm has a stack named ${next.project} that davit did not deploy here. Run \`docker stack rm ${next.project}\`, which keeps its volumes, or set another name: in the Compose file.`,
    );
}

function holdReason(name: string, plan: Plan): string | undefined {
  const { before, next } = plan;
  const { lane, hold, names } = next.services[name] ?? {};
  if (!before || !lane || !before.services[name]?.lane) return undefined;
  if (laneDiffers(lane, before.sites, next.sites)) return 'the proxy reaches it in another way';
  // With more tasks than one, the others answer meanwhile.
  return !startsFirst(name, plan) && names?.length === 1 ? (hold ?? 'it asks for stop-first') : undefined;
}

/** Whether another service takes over the data or ports of one that leaves, as after a rename. */
function isTakenOver(name: string, { before, next }: Plan): boolean {
  const gained = Object.entries(next.services).flatMap(([other, { uses }]) =>
    uses.filter((use) => !before?.services[other]?.uses.includes(use)),
  );
  return !!before?.services[name]?.uses.some((use) =>
    gained.some((other) => isWithin(use, other) || isWithin(other, use)),
  );
}

/** What Swarm will do with each service. `davit plan` prints these, and a release announces them. */
export function stackSteps(plan: Plan, services: SwarmService[]): StackStep[] {
  const { next, replaced } = plan;
  const present = services.map(nameOf);
  const stepFor = (service: string): StackStep => {
    if (!present.includes(service)) return { service, kind: 'create' };
    if (!replaced.has(service)) return { service, kind: 'keep' };
    return {
      service,
      kind: 'update',
      hold: holdReason(service, plan),
      startsFirst: startsFirst(service, plan),
    };
  };
  const gone = present.filter((service) => !next.services[service]);
  return [
    ...Object.keys(next.services).map(stepFor),
    ...gone.map((service): StackStep => ({ service, kind: isTakenOver(service, plan) ? 'yield' : 'remove' })),
  ];
}

export function describeStackStep({ service, kind, hold, startsFirst }: StackStep): string {
  const order = startsFirst ? 'each new task starts before an old one stops' : 'each old task stops first';
  const texts = {
    create: 'create the Swarm service',
    update: `rolling update, in which ${order}${hold ? `; hold requests, because ${hold}` : ''}`,
    yield: 'stop first, because another service takes over what it uses; then remove',
    remove: 'remove; its volumes stay',
    keep: 'unchanged',
  };
  return `${service}: ${texts[kind]}`;
}
