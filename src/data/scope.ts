import { calledBy, type Model, reachable } from '../compose/model.js';
import type { DataMount } from '../host/checkpoints.js';
import type { Seen } from '../host/observe.js';
import { unique } from '../lists.js';
import type { Plan } from '../plan/plan.js';
import { isProxyNetwork } from '../proxy/names.js';
import { LABEL } from '../server/containers.js';
import { declaredWritables, type Omission, type Writable, writablesOf, writesTo } from './mounts.js';

/** A service's containers on this server. None where some of them run on another. */
export type ContainersOf = (service: string, plan: Plan) => Seen[] | undefined;

/** Whose data a release may change. */
export interface Scope {
  /** Services that get a new image or are jobs, and can reach data. */
  risky: string[];
  /** Those, and what they call. */
  services: string[];
  /** Services through which a request could reach that data. */
  held: string[];
  writables: Writable[];
  elsewhere: Omission[];
}

function withCallees(name: string, model: Model): string[] {
  return [name, ...reachable(name, (each) => calledBy(each, model))];
}

function hasNewImage(name: string, plan: Plan, containersOf: ContainersOf): boolean {
  const { revision, next } = plan;
  const earlier = revision.records.find(({ app }) => app === next.app)?.services[name]?.imageId;
  const images = earlier ? [earlier] : (containersOf(name, plan) ?? []).map(({ imageId }) => imageId);
  return images.length === 0 || images.some((id) => id !== next.services[name]?.imageId);
}

/** `whole` takes in every service, for a release that replaces the data itself. */
export function scopeOf(plan: Plan, containersOf: ContainersOf, whole: boolean): Scope | undefined {
  const { revision, next, replaced, seen } = plan;
  const { model, records } = revision;
  // Data that has just arrived has its copy where it came from.
  if (seen.length === 0 && !records.some(({ app, arriving }) => app === next.app && !arriving)) return undefined;
  const writablesOfService = (name: string): Writable[] => [
    ...(containersOf(name, plan) ?? []).flatMap(writablesOf),
    ...declaredWritables(model.services[name] ?? {}, model),
  ];
  const all = Object.keys(next.services);
  const mayChange = (name: string): boolean =>
    replaced.has(name) &&
    !!next.services[name]?.names.length &&
    (next.services[name]?.job || hasNewImage(name, plan, containersOf)) &&
    withCallees(name, model).some((each) => writablesOfService(each).length > 0);
  const risky = all.filter(mayChange);
  if (risky.length === 0 && !whole) return undefined;
  const services = whole ? all : unique(risky.flatMap((name) => withCallees(name, model)));
  const away = services.filter((name) => !containersOf(name, plan) && writablesOfService(name).length > 0);
  return {
    risky,
    services,
    held: all.filter((name) => withCallees(name, model).some((each) => services.includes(each))),
    writables: services.filter((name) => !away.includes(name)).flatMap(writablesOfService),
    elsewhere: away.map((name) => ({ name: `the data of ${name}`, why: "it is not on the profile's node alone" })),
  };
}

/** Why a mount may get writes during a hold, which putting it back would lose. */
export function outsideWriter(
  mount: DataMount,
  { services }: Scope,
  plan: Plan,
  containersOf: ContainersOf,
  everything: Seen[],
): string | undefined {
  const { revision, next } = plan;
  const writers = Object.keys(next.services).flatMap((name) =>
    (containersOf(name, plan) ?? [])
      .filter((each) => each.running && writesTo(each, [mount]))
      .map((each) => ({ ...each, service: name })),
  );
  const bystander = writers.find(({ service }) => !services.includes(service));
  if (bystander) return `${bystander.service} keeps running, and writes to it too`;
  for (const { service, networks } of writers.filter(({ service }) => !next.services[service]?.lane)) {
    const open = networks.filter((name) => !/^(host|none)$/.test(name) && !isProxyNetwork(name, revision.host.profile));
    const isNeighbour = ({ project, running, labels, networks: theirs }: Seen): boolean =>
      running && project !== next.project && !labels[LABEL.helper] && theirs.some((name) => open.includes(name));
    const neighbour = everything.find(isNeighbour);
    if (neighbour)
      return `${neighbour.labels[LABEL.app] ?? neighbour.name} shares a network with ${service}, and may write through it`;
  }
  return undefined;
}
