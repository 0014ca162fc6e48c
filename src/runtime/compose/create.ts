import { posix } from 'node:path';
import { composeWithHeadStart, giveHeadStart } from '../../compose/head-start.js';
import {
  FILE_KINDS,
  fileMode,
  hostsOf,
  type Model,
  NAMESPACE_KEYS,
  outsideContainersOf,
  type Resource,
  type Service,
  serviceIn,
} from '../../compose/model.js';
import { DavitError } from '../../errors/failure.js';
import { observeProject, type Seen } from '../../host/observe.js';
import type { AppRecord, ServiceRecord } from '../../host/record.js';
import { unique } from '../../lists.js';
import type { Plan } from '../../plan/plan.js';
import type { Revision } from '../../plan/revision.js';
import { withLocalProfiles } from '../../plan/seccomp.js';
import { containerKeys, inlineContent } from '../../plan/services.js';
import { unless } from '../../server/answers.js';
import { archive } from '../../server/archive.js';
import { LABEL } from '../../server/containers.js';
import { requireMountsInsideFences } from '../../server/fences.js';
import { withSmallSubnets } from '../subnets.js';

/** Mount points and the volumes there. */
type Anonymous = Record<string, string>;

/** What it takes of a plan to create containers. */
type Creation = Pick<Plan, 'revision' | 'images' | 'next' | 'replaced' | 'seen'>;

interface Order {
  name: string;
  count: number;
  inherit: Anonymous;
}

function anonymousVolumes({ mounts }: Seen): Anonymous {
  return Object.fromEntries(
    mounts.flatMap(({ Name = '', Destination }) => (/^[\da-f]{64}$/.test(Name) ? [[Destination, Name]] : [])),
  );
}

function byNumber(a: Seen, b: Seen): number {
  return Number(a.labels[LABEL.number]) - Number(b.labels[LABEL.number]);
}

/** Data in a volume with no name goes on to the next container, as it does with `docker compose up`. */
async function inheritance(
  name: string,
  { revision, images, seen }: Creation,
  earlier?: AppRecord,
): Promise<Anonymous[]> {
  const { volumes = [], tmpfs } = revision.model.services[name] as Service;
  const covered = [
    ...volumes.filter((mount) => mount.source || mount.type !== 'volume').map(({ target }) => target),
    ...[tmpfs ?? []].flat(),
  ];
  const points = [...volumes.map(({ target }) => target), ...(images.get(name)?.volumes ?? [])].filter(
    (path) => !covered.includes(path),
  );
  const present = seen
    .filter(({ service, project }) => service === name && project === revision.model.name)
    .sort(byNumber)
    .map(anonymousVolumes);
  const recorded = (earlier?.project === revision.model.name && earlier.services[name]?.anonymous) || [];
  const surviving = async (all: Anonymous): Promise<Anonymous> => {
    const wanted = Object.entries(all).filter(([path]) => points.some((point) => posix.resolve(point) === path));
    const found = await Promise.all(
      wanted.map(([, volume]) => unless(revision.host.server.docker.getVolume(volume).inspect())),
    );
    return Object.fromEntries(wanted.filter((_entry, index) => found[index]));
  };
  return Promise.all((present.length >= recorded.length ? present : recorded).map(surviving));
}

/** The service with nothing left that needs another service in the file, or that its running predecessor holds. */
function standalone({ name, count, inherit }: Order, { revision, images, next }: Creation, existing: number): Service {
  const {
    container_name,
    links: _links,
    scale: _scale,
    post_start: _post,
    pre_stop: _pre,
    ...service
  } = containerKeys(revision.model.services[name] as Service);
  const { fingerprint, restart } = next.services[name] as ServiceRecord;
  const container = (other: string): string => `container:${next.services[other]?.containers[0]}`;
  const links = Object.values(revision.model.services)
    .flatMap((other) => other.links ?? [])
    .map((link) => link.split(':'));
  const aliases = [container_name, ...links.map(([to, alias]) => to === name && alias)].filter(
    (alias) => typeof alias === 'string',
  );
  const isGuest = NAMESPACE_KEYS.some((key) => /^(service|container):/.test(service[key] ?? ''));
  const owners = outsideContainersOf(service).filter(({ key }) => key !== 'volumes_from');
  for (const key of NAMESPACE_KEYS) {
    const host = serviceIn(service[key]);
    if (host) service[key] = container(host);
  }
  for (const kind of FILE_KINDS)
    service[kind] = service[kind]?.filter(({ source }) => inlineContent(revision, kind, source) === undefined);
  const networks = Object.entries(service.networks ?? {}).map(([key, each]) => [
    key,
    { ...each, aliases: unique([...(each?.aliases ?? []), ...aliases]) },
  ]);
  // A mounted image may be given as the service that builds it.
  const written = (service.volumes ?? []).map((mount) =>
    mount.type === 'image' ? { ...mount, source: images.get(mount.source ?? '')?.name ?? mount.source } : mount,
  );
  const inherited = Object.entries(inherit).map(([target, source]) => ({
    ...written.find((mount) => posix.resolve(mount.target) === target),
    type: 'volume',
    source,
    target,
  }));
  const labels = {
    [LABEL.root]: revision.host.profile.root,
    [LABEL.app]: next.app,
    [LABEL.attempt]: next.attempt,
    [LABEL.commit]: next.commit,
    [LABEL.fingerprint]: fingerprint,
    ...(isGuest && { [LABEL.guest]: owners.map((owner) => owner.name).join() }),
  };
  return {
    ...service,
    image: images.get(name)?.name,
    pull_policy: 'never',
    restart,
    security_opt:
      service.security_opt && withLocalProfiles(service.security_opt, revision.seccomp, revision.config.data_dir),
    labels: { ...service.labels, ...labels },
    networks: networks.length > 0 ? Object.fromEntries(networks) : undefined,
    volumes: [...written.filter(({ target }) => !inherit[posix.resolve(target)]), ...inherited],
    volumes_from: service.volumes_from?.map((from) =>
      from.startsWith('container:') ? from : from.replace(/^[^:]+/, container),
    ),
    // Asked for more replicas than it has, Compose adds containers with the new config and leaves the others be.
    deploy: { ...service.deploy, replicas: existing + count },
  };
}

/** What exists already is passed as external, so that no version of Compose offers to recreate it. */
async function resources(
  keys: string[],
  all: Record<string, Resource> = {},
  find: (name: string) => Promise<unknown>,
): Promise<Record<string, Resource>> {
  const entries = unique(keys).map(async (key): Promise<[string, Resource]> => {
    const resource = all[key] ?? { name: key, external: true };
    return [
      key,
      !resource.external && (await unless(find(resource.name ?? key)))
        ? { name: resource.name, external: true }
        : { ...resource },
    ];
  });
  return Object.fromEntries(await Promise.all(entries));
}

/** Writes the secrets and configs that have no file into a container that has not started. */
export async function injectFiles(name: string, id: string, revision: Revision): Promise<void> {
  const entries = FILE_KINDS.flatMap((kind) =>
    (revision.model.services[name]?.[kind] ?? []).flatMap(({ source, target = source, mode, uid, gid }) => {
      const content = inlineContent(revision, kind, source);
      const path = posix.resolve(kind === 'secrets' ? '/run/secrets' : '/', target);
      return content === undefined
        ? []
        : { name: path.slice(1), content, mode: fileMode(mode, 0o444), uid: Number(uid ?? 0), gid: Number(gid ?? 0) };
    }),
  );
  if (entries.length === 0) return;
  await requireMountsInsideFences(revision.host.server, id);
  await revision.host.server.docker.getContainer(id).putArchive(archive(entries), { path: '/' });
}

function createArgs(folder: string): string[] {
  return ['--project-directory', folder, 'create', '--no-recreate', '--no-build'];
}

export function expectCreation({ host, model, layout }: Revision, until: AbortSignal): void {
  giveHeadStart(host.server, model.name, createArgs(layout.folder), until);
}

async function createBatch(orders: Order[], plan: Creation, seen: Seen[]): Promise<Seen[]> {
  const { revision, next } = plan;
  const { server } = revision.host;
  const of = (name: string, all: Seen[]): Seen[] => all.filter(({ service }) => service === name);
  const services = Object.fromEntries(
    orders.map((order) => [order.name, standalone(order, plan, of(order.name, seen).length)]),
  );
  const each = Object.values(services);
  const [networks, volumes] = await Promise.all([
    resources(
      each.flatMap((service) => Object.keys(service.networks ?? {})),
      revision.model.networks,
      (name) => server.docker.getNetwork(name).inspect(),
    ),
    resources(
      each
        .flatMap((service) => service.volumes ?? [])
        .flatMap(({ type, source }) => (type === 'volume' && source) || []),
      revision.model.volumes,
      (name) => server.docker.getVolume(name).inspect(),
    ),
  ]);
  const files = FILE_KINDS.map((kind) => [
    kind,
    Object.fromEntries(
      each.flatMap((service) => service[kind] ?? []).map(({ source }) => [source, revision.model[kind]?.[source]]),
    ),
  ]);
  const model: Model = { name: next.project, services, networks, volumes, ...Object.fromEntries(files) };
  await withSmallSubnets(server, model, revision.model, () =>
    composeWithHeadStart(server, model, createArgs(next.folder), 'Compose could not create the containers'),
  );
  const after = await observeProject(server, next.project);
  for (const { name, count } of orders) {
    const made = of(name, after)
      .filter(({ id }) => !seen.some((old) => old.id === id))
      .sort(byNumber);
    if (made.length !== count)
      throw new DavitError(
        `Compose made ${made.length} containers for ${name}, not ${count}. Something else is changing this project; deploy again.`,
      );
    next.services[name]?.containers.push(...made.map(({ id }) => id));
    next.services[name]?.anonymous.push(...made.map(anonymousVolumes));
    await Promise.all(made.map(({ id }) => injectFiles(name, id, revision)));
  }
  return after;
}

/** Has Compose create the new containers, unstarted, beside the old, and lists them in `plan.next`. Most releases take one call. */
export async function createContainers(plan: Creation, earlier?: AppRecord): Promise<void> {
  const { revision, next } = plan;
  const replaced = [...plan.replaced.keys()];
  const missing = (name: string): number =>
    (next.services[name]?.names.length ?? 0) - (next.services[name]?.containers.length ?? 0);
  const inherited = new Map(
    await Promise.all(replaced.map(async (name) => [name, await inheritance(name, plan, earlier)] as const)),
  );
  let seen = plan.seen.filter(({ project }) => project === next.project);
  // Compose would try to start a paused one, and fail.
  for (const { id } of seen.filter(({ state, service }) => state === 'paused' && replaced.includes(service)))
    await revision.host.server.docker.getContainer(id).unpause();
  for (;;) {
    const open = replaced.filter((name) => missing(name) > 0);
    const orders = open
      .filter((name) => !hostsOf(revision.model.services[name] as Service).some((host) => open.includes(host)))
      .map((name) => {
        const inherit = inherited.get(name)?.[next.services[name]?.containers.length ?? 0] ?? {};
        return { name, inherit, count: Object.keys(inherit).length > 0 ? 1 : missing(name) };
      });
    if (orders.length === 0) return;
    seen = await createBatch(orders, plan, seen);
  }
}
