import { DavitError } from '../../errors/failure.js';
import { isWithin } from '../../names/path.js';
import { laneDiffers, type Proposal } from '../../plan/plan.js';
import { proxyNames } from '../../proxy/container.js';
import { unless } from '../../server/answers.js';
import { LABEL } from '../../server/containers.js';
import type { Server } from '../../server/server.js';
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

/** The ID of the profile's node, if it can manage a stack. */
export async function requireManager(server: Server): Promise<string> {
  const { name } = server.profile;
  const { Swarm } = await server.docker.info();
  if (!Swarm?.ControlAvailable)
    throw new DavitError(
      `${name} is not a Swarm manager. Run \`docker swarm init\` there, or point docker at a manager.`,
    );
  const { network } = proxyNames(server.profile);
  const driver = (await unless(server.docker.getNetwork(network).inspect()))?.Driver ?? 'overlay';
  if (driver !== 'overlay')
    throw new DavitError(
      `${name} was set up for Compose, and tasks cannot join its network ${network}. Give Swarm a profile with another root.`,
    );
  return Swarm.NodeID;
}

/** Refuses a release that Swarm could not run, or that would change a stack which is not this app's. */
export async function checkStack(proposal: Proposal): Promise<void> {
  const { draft, next } = proposal;
  const { server, profile } = draft.host;
  requireRegistry(proposal);
  const stack = await server.docker.listServices({ filters: { label: [`${STACK_LABEL}=${next.project}`] } });
  if (stack.some(({ Spec }) => Spec?.Labels?.[LABEL.root] !== profile.root))
    throw new DavitError(
      `The swarm has a stack named ${next.project} that davit did not deploy here. Run \`docker stack rm ${next.project}\`, which keeps its volumes, or set another name: in the Compose file.`,
    );
}

function holdReason(name: string, proposal: Proposal): string | undefined {
  const { before, next } = proposal;
  const { lane, hold, names } = next.services[name] ?? {};
  if (!before || !lane || !before.services[name]?.lane) return undefined;
  if (laneDiffers(lane, before.sites, next.sites)) return 'the proxy reaches it in another way';
  // With more tasks than one, the others answer meanwhile.
  return !startsFirst(name, proposal) && names?.length === 1 ? (hold ?? 'it asks for stop-first') : undefined;
}

/** Whether another service takes over the data or ports of one that leaves, as after a rename. */
function isTakenOver(name: string, { before, next }: Proposal): boolean {
  const gained = Object.entries(next.services).flatMap(([other, { uses }]) =>
    uses.filter((use) => !before?.services[other]?.uses.includes(use)),
  );
  return !!before?.services[name]?.uses.some((use) =>
    gained.some((other) => isWithin(use, other) || isWithin(other, use)),
  );
}

/** What Swarm will do with each service. The dry run prints these, and the real run announces them. */
export function stackSteps(proposal: Proposal, services: SwarmService[]): StackStep[] {
  const { next, plan } = proposal;
  const present = services.map(nameOf);
  const stepFor = (service: string): StackStep => {
    if (!present.includes(service)) return { service, kind: 'create' };
    if (!plan.replaced.includes(service)) return { service, kind: 'keep' };
    return {
      service,
      kind: 'update',
      hold: holdReason(service, proposal),
      startsFirst: startsFirst(service, proposal),
    };
  };
  const gone = present.filter((service) => !next.services[service]);
  return [
    ...Object.keys(next.services).map(stepFor),
    ...gone.map((service): StackStep => ({ service, kind: isTakenOver(service, proposal) ? 'yield' : 'remove' })),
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
