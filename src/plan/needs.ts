import type { Model } from '../compose/model.js';
import { containerNames, outsideContainersOf } from '../compose/model.js';
import { refuseErrors } from '../errors/problem.js';
import type { KeyPath } from '../formats/data.js';
import { unique } from '../lists.js';
import type { NetworkKind } from '../proxy/site-networks.js';
import { unless } from '../server/answers.js';
import { ensureNetwork } from '../server/subnets.js';
import type { Progress } from '../store/progress.js';
import type { Ties } from '../store/targets.js';
import type { Revision } from './revision.js';

/** Something that an app uses and does not make. */
export interface Need {
  kind: 'network' | 'volume' | 'container';
  name: string;
  at: KeyPath;
}

const SECTIONS = { network: 'networks', volume: 'volumes' } as const;
/** Any number of apps may come to share it. */
const SHARED_PREFIX = 24;

export function describeNeed({ kind, name }: Omit<Need, 'at'>): string {
  return `${kind} ${name}`;
}

function resourcesOf(model: Model, external: boolean): Need[] {
  return (['network', 'volume'] as const).flatMap((kind) =>
    Object.entries(model[SECTIONS[kind]] ?? {})
      .filter(([, resource]) => !!resource.external === external)
      .map(([key, { name = key }]) => ({ kind, name, at: [SECTIONS[kind], key] })),
  );
}

function ownContainers(model: Model): string[] {
  return Object.keys(model.services).flatMap((name) => containerNames(name, model));
}

export function needsOf(model: Model): Need[] {
  const containers = Object.entries(model.services).flatMap(([service, each]) =>
    outsideContainersOf(each).map(
      ({ key, name }): Need => ({ kind: 'container', name, at: ['services', service, key] }),
    ),
  );
  return [...resourcesOf(model, true), ...containers.filter(({ name }) => !ownContainers(model).includes(name))];
}

export function tiesOf({ model, project, tree }: Revision): Ties {
  const containers = ownContainers(model).map((name) => ({ kind: 'container' as const, name }));
  return {
    commit: tree.commit,
    needs: unique(needsOf(model).map(describeNeed)),
    offers: [...resourcesOf(model, false), ...containers].map(describeNeed),
    after: project.settings.after ?? [],
  };
}

export async function missingNeeds({ host: { server }, model }: Revision): Promise<Need[]> {
  const { docker } = server;
  const finders = {
    network: (name: string) => docker.getNetwork(name),
    volume: (name: string) => docker.getVolume(name),
    container: (name: string) => docker.getContainer(name.replace(/^\//, '')),
  };
  const needs = needsOf(model);
  const found = await Promise.all(needs.map(({ kind, name }) => unless<unknown>(finders[kind](name).inspect())));
  return needs.filter((_need, index) => !found[index]);
}

function hasFixedAddress({ at: [, key] }: Need, { services }: Model): boolean {
  return Object.values(services).some(
    ({ networks }) => networks?.[String(key)]?.ipv4_address || networks?.[String(key)]?.ipv6_address,
  );
}

/** Why davit cannot make what no app defines, if it cannot. A volume is never made, as it would stand in for data. */
function refusalOf(need: Need, { model }: Revision): string | undefined {
  const missing = `The ${describeNeed(need)} does not exist, and no app on this server defines it.`;
  if (need.kind === 'container') return `${missing} Start it, or correct the name.`;
  if (need.kind === 'volume')
    return `${missing} Restore it, or make an empty one with \`docker volume create ${need.name}\`.`;
  return hasFixedAddress(need, model)
    ? `${missing} A fixed address needs its subnet: run \`docker network create --subnet … ${need.name}\`.`
    : undefined;
}

/** Makes the networks among these, and refuses the rest. A restricted app cannot name any. */
export async function provideNeeds(
  needs: Need[],
  revision: Revision,
  kind: NetworkKind,
  progress: Progress,
): Promise<void> {
  const { host, project } = revision;
  refuseErrors(
    needs.flatMap((need) => {
      const message = refusalOf(need, revision);
      return message ? project.at('error', need.at, message) : [];
    }),
  );
  for (const name of unique(needs.map((need) => need.name))) {
    if (await ensureNetwork(host.server, name, SHARED_PREFIX, kind))
      progress.info(`Made the external network ${name}, which no app defines.`);
  }
}
