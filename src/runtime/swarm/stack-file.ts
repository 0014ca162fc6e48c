import {
  FILE_KINDS,
  fileMode,
  type Model,
  type Mount,
  type Resource,
  replicasOf,
  type Service,
} from '../../compose/model.js';
import { unique } from '../../lists.js';
import { digest } from '../../names/digest.js';
import type { Plan } from '../../plan/plan.js';
import { proxyNames } from '../../proxy/names.js';
import { laneName } from '../../proxy/resolve.js';
import { anyAlias, SLOTS, slotAlias } from '../../proxy/site.js';
import { LABEL } from '../../server/containers.js';
import { filesUnder } from '../../server/files.js';
import type { StackFiles } from './files.js';
import { anchorOf, STACK_KEYS } from './rules.js';
import { SERVICE_LABEL, stackKey } from './services.js';

// `docker stack deploy` reads an older and stricter dialect than the one that Compose prints.

type Mapping = Record<string, unknown>;

export interface StackParts {
  images: Map<string, string>;
  files: StackFiles;
  /** The ID of the profile's own node. */
  node: string;
}

function pick(from: object, keys: string[]): Mapping {
  return Object.fromEntries(Object.entries(from).filter(([key, value]) => keys.includes(key) && value !== null));
}

function mapValues<T, U>(from: Record<string, T> | undefined, change: (value: T) => U): Record<string, U> {
  return Object.fromEntries(Object.entries(from ?? {}).map(([key, value]) => [key, change(value)]));
}

const text = (value: unknown): string | undefined => (value === undefined ? undefined : String(value));

function resourcesOf({ deploy, cpus, mem_limit, mem_reservation, pids_limit }: Service): Mapping {
  const { limits = {}, reservations = {} } = (deploy?.resources ?? {}) as Record<string, Mapping | undefined>;
  return {
    limits: {
      cpus: text(limits.cpus ?? cpus),
      memory: text(limits.memory ?? mem_limit),
      pids: limits.pids ?? pids_limit,
    },
    reservations: {
      ...reservations,
      cpus: text(reservations.cpus),
      memory: text(reservations.memory ?? mem_reservation),
    },
  };
}

/** Whether new tasks start before old ones stop. The rule is that of the two switches. */
export function startsFirst(name: string, { revision, next }: Plan): boolean {
  const { deploy } = revision.model.services[name] ?? {};
  return deploy?.update_config?.order ? deploy.update_config.order === 'start-first' : !next.services[name]?.hold;
}

function deployOf(name: string, service: Service, plan: Plan, node: string): Mapping {
  const { revision, next } = plan;
  const { deploy = {} } = service;
  const written = revision.project.model;
  const order = startsFirst(name, plan) ? 'start-first' : 'stop-first';
  const placement = (deploy.placement ?? {}) as { constraints?: string[] };
  const anchor = anchorOf(written.services[name] ?? {}, written) ? [`node.id==${node}`] : [];
  const [restart = '', tries] = service.restart?.split(':') ?? [];
  return {
    mode: deploy.mode,
    replicas: deploy.mode === 'global' ? undefined : replicasOf(service),
    // Names that resolve to the tasks themselves need no IPVS, and let Caddy try the next task when one is gone.
    endpoint_mode: deploy.endpoint_mode ?? 'dnsrr',
    // On the service and not on its tasks, so that these restart nothing.
    labels: {
      ...(deploy.labels as Mapping),
      [LABEL.root]: revision.host.profile.root,
      [LABEL.app]: next.app,
      [LABEL.attempt]: next.attempt,
      [LABEL.commit]: next.commit,
      [SERVICE_LABEL]: name,
    },
    update_config: { order, failure_action: 'rollback', ...deploy.update_config },
    rollback_config: { order, ...(deploy.rollback_config as Mapping) },
    restart_policy: deploy.restart_policy ?? {
      condition: { no: 'none', 'on-failure': 'on-failure' }[restart] ?? 'any',
      max_attempts: tries ? Number(tries) : undefined,
    },
    resources: resourcesOf(service),
    placement: { ...placement, constraints: [...(placement.constraints ?? []), ...anchor] },
  };
}

/** A key that the repo cannot have used, or its own aliases would land on a network of the proxy. */
function proxyKey({ networks = {} }: Model, network: string): string {
  return `proxy-${digest([Object.keys(networks), network])}`;
}

function proxyNetworkOf(name: string, { revision, next }: Plan): string {
  return next.services[name]?.network ?? proxyNames(revision.host.profile).shared;
}

function networksOf(name: string, service: Service, plan: Plan): Mapping {
  const { revision, next } = plan;
  const names = [name, `${next.project}_${name}`, ...(service.container_name ? [service.container_name] : [])];
  const own = mapValues(service.networks, (each) => ({ aliases: unique([...(each?.aliases ?? []), ...names]) }));
  const lane = next.services[name]?.lane;
  if (!lane) return own;
  // Swarm moves the traffic, so tasks answer to both slots. A slot only says which port the proxy dials.
  const slots = SLOTS.flatMap((slot) => [slotAlias(lane, slot, 0), slotAlias(lane, slot, 0, true)]);
  return {
    ...own,
    [proxyKey(revision.model, proxyNetworkOf(name, plan))]: { aliases: [...slots, anyAlias(laneName(next.app, name))] },
  };
}

function mountsOf({ volumes = [], tmpfs }: Service): Mapping[] {
  const toMount = (mount: Mount & { tmpfs?: { size?: unknown }; volume?: object }): Mapping => ({
    ...pick(mount, ['type', 'source', 'target', 'read_only']),
    bind: mount.bind?.propagation && { propagation: mount.bind.propagation },
    volume: mount.volume && pick(mount.volume, ['nocopy']),
    tmpfs: mount.tmpfs?.size ? { size: Number(mount.tmpfs.size) } : undefined,
  });
  const inMemory = [tmpfs ?? []].flat().map((entry) => ({ type: 'tmpfs', target: String(entry).split(':')[0] }));
  return [...volumes.map(toMount), ...inMemory];
}

/** Changes when a file that the service mounts does, which is how Swarm learns to replace its tasks. */
function mountedDigest({ volumes = [] }: Service, { revision }: Plan): string {
  const binds = volumes.flatMap(({ type, source }) => (type === 'bind' && source) || []);
  return digest(filesUnder(revision.manifest, binds));
}

function serviceOf(name: string, service: Service, plan: Plan, { images, node }: StackParts): Mapping {
  const { revision, next } = plan;
  const { environment = {}, ports, deploy, extra_hosts } = service;
  const grants = FILE_KINDS.map((kind) => [
    kind,
    service[kind]?.map((grant) => ({ ...grant, mode: fileMode(grant.mode, 0o444) })),
  ]);
  return {
    ...pick(service, STACK_KEYS),
    ...Object.fromEntries(grants),
    image: images.get(name),
    // One with no value would be filled in from davit's own environment.
    environment: pick(environment, Object.keys(environment)),
    extra_hosts: Array.isArray(extra_hosts) ? extra_hosts.map((entry) => entry.replace('=', ':')) : extra_hosts,
    labels: {
      ...service.labels,
      // Tasks are the project's own, ports included, but must not pass for the containers of a Compose service.
      [LABEL.project]: next.project,
      [LABEL.service]: '',
      [LABEL.root]: revision.host.profile.root,
      [LABEL.app]: next.app,
      [LABEL.fingerprint]: mountedDigest(service, plan),
      [LABEL.restartedIn]: next.services[name]?.restartedIn,
    },
    ports: ports?.map(({ target, published, protocol, mode }) => ({
      target,
      protocol,
      published: Number(published) || undefined,
      // The routing mesh needs a virtual IP.
      mode: deploy?.endpoint_mode === 'vip' ? mode : 'host',
    })),
    networks: networksOf(name, service, plan),
    volumes: mountsOf(service),
    deploy: deployOf(name, service, plan, node),
  };
}

function networkOf(network: Resource): Resource {
  if (network.external) return { external: true, name: network.name };
  const { driver = 'bridge', ipam } = network;
  return {
    ...pick(network, ['name', 'driver_opts', 'internal', 'attachable', 'labels']),
    driver: driver === 'bridge' ? 'overlay' : driver,
    ipam: ipam && { driver: ipam.driver, config: ipam.config?.map(({ subnet }) => ({ subnet })) },
  };
}

/** The release as a file for `docker stack deploy`, less its name. */
export function stackFile(plan: Plan, parts: StackParts): Omit<Model, 'name'> {
  const { model } = plan.revision;
  const proxyNetworks = Object.keys(model.services)
    .filter((name) => plan.next.services[name]?.lane)
    .map((name) => proxyNetworkOf(name, plan));
  const services = Object.entries(model.services).map(([name, service]) => [
    stackKey(plan.next.app, name),
    serviceOf(name, service, plan, parts),
  ]);
  return {
    services: Object.fromEntries(services),
    networks: {
      ...mapValues(model.networks, networkOf),
      ...Object.fromEntries(proxyNetworks.map((name) => [proxyKey(model, name), { external: true, name }])),
    },
    volumes: mapValues(model.volumes, (volume) =>
      pick(volume, ['name', 'external', 'driver', 'driver_opts', 'labels']),
    ),
    ...parts.files,
  };
}
