import { escapeRegExp } from '../errors/mask.js';
import { toList, unique } from '../lists.js';

// The parts of `docker compose config`'s output that davit reads. The rest passes through untouched.

export interface Mount {
  type: string;
  source?: string;
  target: string;
  read_only?: boolean;
  bind?: { create_host_path?: boolean; propagation?: string };
}

export interface Port {
  target: number;
  published?: string;
  host_ip?: string;
  protocol?: string;
  mode?: string;
}

export interface FileGrant {
  source: string;
  target?: string;
  uid?: string;
  gid?: string;
  mode?: number | string;
}

export interface Build {
  context: string;
  dockerfile?: string;
  dockerfile_inline?: string;
  args?: Record<string, string | null>;
  additional_contexts?: Record<string, string>;
  secrets?: FileGrant[];
  tags?: string[];
  [key: string]: unknown;
}

export interface Hook {
  command: string[];
  user?: string;
  privileged?: boolean;
  working_dir?: string;
  environment?: Record<string, string>;
}

export interface Attachment {
  aliases?: string[];
  ipv4_address?: string;
  ipv6_address?: string;
  mac_address?: string;
}

export interface Service {
  image?: string;
  build?: Build;
  pull_policy?: string;
  pull_refresh_after?: string;
  platform?: string;
  container_name?: string;
  hostname?: string;
  restart?: string;
  command?: string[] | null;
  environment?: Record<string, string | null>;
  labels?: Record<string, string>;
  volumes?: Mount[];
  volumes_from?: string[];
  ports?: Port[];
  expose?: (string | number)[];
  networks?: Record<string, Attachment | null>;
  network_mode?: string;
  ipc?: string;
  pid?: string;
  links?: string[];
  security_opt?: string[];
  depends_on?: Record<string, { condition: string; restart?: boolean; required?: boolean }>;
  secrets?: FileGrant[];
  configs?: FileGrant[];
  healthcheck?: { test?: string[]; disable?: boolean };
  post_start?: Hook[];
  pre_stop?: Hook[];
  scale?: number;
  deploy?: {
    mode?: string;
    replicas?: number;
    restart_policy?: { condition?: string };
    update_config?: { order?: string };
    resources?: { reservations?: { devices?: unknown[] } };
    [key: string]: unknown;
  };
  [key: string]: unknown;
}

export interface Resource {
  name?: string;
  external?: boolean;
  driver?: string;
  driver_opts?: Record<string, string>;
  ipam?: { config?: { subnet?: string }[]; driver?: string };
  [key: string]: unknown;
}

export interface FileSource extends Resource {
  file?: string;
  content?: string;
  environment?: string;
}

/** Values are literal (no `$$`). Paths are relative to the repo's top, or absolute on the server. */
export interface Model {
  name: string;
  services: Record<string, Service>;
  networks?: Record<string, Resource>;
  volumes?: Record<string, Resource>;
  secrets?: Record<string, FileSource>;
  configs?: Record<string, FileSource>;
  'x-davit'?: unknown;
}

export const FILE_KINDS = ['secrets', 'configs'] as const;

export function replicasOf(service: Service): number {
  return service.scale ?? service.deploy?.replicas ?? 1;
}

export function containerNames(name: string, model: Model): string[] {
  const service = model.services[name] ?? {};
  return Array.from(
    { length: replicasOf(service) },
    (_, index) => service.container_name ?? `${model.name}-${name}-${index + 1}`,
  );
}

/** A one-shot job is a service that another waits to see finish. */
export function isJob(name: string, model: Model): boolean {
  return Object.values(model.services).some(
    (other) => other.depends_on?.[name]?.condition === 'service_completed_successfully',
  );
}

/** Whether every service that depends on this one says `required: false`. */
export function isOptional(name: string, model: Model): boolean {
  const dependencies = Object.values(model.services).flatMap((other) => other.depends_on?.[name] ?? []);
  return dependencies.length > 0 && dependencies.every(({ required }) => required === false);
}

export function dependenciesOf(name: string, model: Model): string[] {
  return Object.keys(model.services[name]?.depends_on ?? {}).filter((other) => model.services[other]);
}

export function serviceIn(reference: string | undefined): string | undefined {
  return reference?.startsWith('service:') ? reference.slice('service:'.length) : undefined;
}

/** Services whose very containers this one is tied to, so that it cannot outlive them. */
export function hostsOf(service: Service): string[] {
  const lenders = (service.volumes_from ?? [])
    .filter((from) => !from.startsWith('container:'))
    .map((from) => from.split(':')[0] ?? '');
  return [...[service.network_mode, service.ipc, service.pid].flatMap((mode) => serviceIn(mode) ?? []), ...lenders];
}

export const NAMESPACE_KEYS = ['network_mode', 'ipc', 'pid'] as const;

/** Containers outside the project whose namespaces or volumes a service uses, each with the key that names it. */
export function outsideContainersOf(service: Service): { key: string; name: string }[] {
  const references = [
    ...NAMESPACE_KEYS.map((key) => ({ key, text: service[key] ?? '' })),
    ...(service.volumes_from ?? []).map((text) => ({ key: 'volumes_from', text: text.replace(/:r[ow]$/, '') })),
  ];
  return references
    .filter(({ text }) => text.startsWith('container:'))
    .map(({ key, text }) => ({ key, name: text.slice('container:'.length) }));
}

/** The service whose network stack this one runs in: usually itself. */
export function networkOwner(name: string, model: Model): string {
  const lender = (each: string): string[] => toList(serviceIn(model.services[each]?.network_mode));
  return reachable(name, lender).at(-1) ?? name;
}

/** Whether a service's environment or command has this host as an address. */
export function namesHost(
  { environment = {}, command }: Pick<Service, 'environment' | 'command'>,
  host: string,
): boolean {
  const hostValues = Object.entries(environment).map(([key, value]) =>
    /HOST|SERVER|ADDR/i.test(key) ? `//${value}` : value,
  );
  const text = [...hostValues, ...(command ?? [])].join('\n');
  const escaped = escapeRegExp(host);
  return new RegExp(`(//|@)${escaped}(?![\\w.@-]|:\\D)|(?<![\\w./-])${escaped}:\\d+(?![\\w@])`).test(text);
}

/** Services that this one calls directly: by `depends_on`, or by name in its environment or command. */
export function calledBy(name: string, model: Model): string[] {
  const mentions = (host: string): boolean => namesHost(model.services[name] ?? {}, host);
  const called = Object.entries(model.services).filter(
    ([other, { container_name }]) =>
      dependenciesOf(name, model).includes(other) || mentions(other) || (container_name && mentions(container_name)),
  );
  return called.map(([other]) => other).filter((other) => other !== name && !isJob(other, model));
}

/** Everything that `next` leads to from `start`, without `start` itself. */
export function reachable(start: string, next: (name: string) => string[]): string[] {
  const seen = new Set([start]);
  for (const name of seen) for (const other of next(name)) seen.add(other);
  return [...seen].slice(1);
}

/** Each service after those that it depends on and, where that makes no circle, those that it calls. `last` go as late as they can. */
export function startOrder(model: Model, last: string[] = []): string[] {
  const names = Object.keys(model.services)
    .sort()
    .sort((a, b) => Number(last.includes(a)) - Number(last.includes(b)));
  const needs = new Map(names.map((name) => [name, dependenciesOf(name, model)]));
  const needsOf = (name: string): string[] => needs.get(name) ?? [];
  for (const name of names.toReversed()) {
    for (const other of calledBy(name, model)) if (!reachable(other, needsOf).includes(name)) needsOf(name).push(other);
  }
  const [entered, order] = [new Set<string>(), [] as string[]];
  const visit = (name: string): void => {
    if (entered.has(name)) return;
    entered.add(name);
    for (const other of needsOf(name)) visit(other);
    order.push(name);
  };
  for (const name of names) visit(name);
  return order;
}

/** Rewrites `container:NAME` as the service that has that `container_name`, so that the two are replaced together. */
export function tieByName({ services }: Model): void {
  for (const [name, service] of Object.entries(services)) {
    for (const key of NAMESPACE_KEYS) {
      const host = Object.keys(services).find(
        (other) => other !== name && service[key] === `container:${services[other]?.container_name}`,
      );
      if (!host) continue;
      service[key] = `service:${host}`;
      service.depends_on = { [host]: { condition: 'service_started' }, ...service.depends_on };
    }
  }
}

/** Paths of the bind mounts, secrets and configs that a service reads. */
export function mountedPaths(service: Service, model: Model): string[] {
  const binds = (service.volumes ?? []).filter((mount) => mount.type === 'bind').flatMap((mount) => mount.source ?? []);
  return [
    ...binds,
    ...FILE_KINDS.flatMap((kind) => (service[kind] ?? []).flatMap(({ source }) => model[kind]?.[source]?.file ?? [])),
  ];
}

/** The secrets and configs that services or builds use and that take their content from a variable. */
export function variableFiles(model: Model): { kind: (typeof FILE_KINDS)[number]; name: string; variable: string }[] {
  return FILE_KINDS.flatMap((kind) => {
    const grants = Object.values(model.services).flatMap((service) => [
      ...(service[kind] ?? []),
      ...(kind === 'secrets' ? (service.build?.secrets ?? []) : []),
    ]);
    return unique(grants.map(({ source }) => source)).flatMap((name) => {
      const variable = model[kind]?.[name]?.environment;
      return variable ? { kind, name, variable } : [];
    });
  });
}

export function isRemoteContext(context: string): boolean {
  return /^[\w+.-]+:|^git@|^github\.com\//.test(context);
}

/** A copy of the model with the paths that containers mount, or those that builds read, passed through `change`. */
export function mapPaths(model: Model, purpose: 'mount' | 'build', change: (path: string) => string): Model {
  const copy = structuredClone(model);
  for (const { volumes = [], build } of Object.values(copy.services)) {
    if (purpose === 'mount') {
      for (const mount of volumes) if (mount.type === 'bind' && mount.source) mount.source = change(mount.source);
    } else if (build) {
      if (!isRemoteContext(build.context)) build.context = change(build.context);
      const contexts = build.additional_contexts ?? {};
      for (const [key, context] of Object.entries(contexts))
        if (!isRemoteContext(context)) contexts[key] = change(context);
    }
  }
  if (purpose === 'mount') {
    for (const source of FILE_KINDS.flatMap((kind) => Object.values(copy[kind] ?? {})))
      if (source.file) source.file = change(source.file);
  }
  return copy;
}

/** Compose prints a mode as a number or as octal text, by version. */
export function fileMode(mode: number | string | undefined, fallback: number): number {
  return typeof mode === 'string' ? Number.parseInt(mode, 8) : (mode ?? fallback);
}
