import { posix } from 'node:path';
import {
  type Build,
  FILE_KINDS,
  isRemoteContext,
  type Model,
  mountedPaths,
  type Service,
  serviceIn,
} from '../compose/model.js';
import type { Problem } from '../errors/problem.js';
import { isRecord, type KeyPath } from '../formats/data.js';
import { isWithin } from '../names/path.js';
import { refusal } from '../project/inputs.js';
import type { Project } from '../project/project.js';

type Finding = [at: KeyPath, what: string];
type Inside = (path: string) => boolean;

// Lists of what is allowed, so that a key which Compose adds later is refused until someone has looked at it.
const PLAIN_SERVICE_KEYS = new RegExp(
  '^(x-.*|attach|build|cap_drop|command|configs|container_name|cpu_(count|percent|period|quota|shares)|cpus|cpuset|depends_on|deploy|develop|' +
    'dns|dns_opt|dns_search|domainname|entrypoint|env_file|environment|expose|extra_hosts|group_add|healthcheck|hostname|image|init|' +
    'label_file|labels|links|mem_\\w+|memswap_limit|networks|pids_limit|platform|ports|profiles|pull_policy|read_only|restart|scale|secrets|' +
    'shm_size|stdin_open|stop_grace_period|stop_signal|sysctls|tmpfs|tty|ulimits|user|volumes|working_dir)$',
);
const PLAIN_BUILD_KEYS =
  /^(x-.*|additional_contexts|args|context|dockerfile|dockerfile_inline|labels|no_cache|platforms|pull|secrets|shm_size|target|ulimits)$/;
const PLAIN_RESOURCE_KEYS = /^(x-.*|name|labels|internal|attachable|enable_ipv6|file|content|environment)$/;

const ownNamespace = (value: unknown): boolean =>
  /^(none|private|shareable)$/.test(String(value)) || !!serviceIn(String(value));
const unprivileged = (hooks: unknown): boolean => Array.isArray(hooks) && hooks.every((hook) => !hook.privileged);
const SAFE_VALUES: Record<string, (value: unknown) => boolean> = {
  network_mode: ownNamespace,
  ipc: ownNamespace,
  pid: ownNamespace,
  cgroup: ownNamespace,
  post_start: unprivileged,
  pre_stop: unprivileged,
  security_opt: (value) => Array.isArray(value) && value.every((option) => /^no-new-privileges/.test(option)),
  volumes_from: (value) => Array.isArray(value) && value.every((from) => !from.startsWith('container:')),
  logging: (value) => isRecord(value) && /^(json-file|local|none|undefined)$/.test(String(value.driver)),
};

function buildFindings(build: Build, inside: Inside): Finding[] {
  const paths: [string, string][] = [
    ['context', build.context],
    [
      'dockerfile',
      posix.resolve('/', build.dockerfile ?? '') === build.dockerfile
        ? build.dockerfile
        : posix.join(build.context, build.dockerfile ?? 'Dockerfile'),
    ],
    ...Object.values(build.additional_contexts ?? {}).map((context): [string, string] => [
      'additional_contexts',
      context,
    ]),
  ];
  const outside = paths.filter(([, path]) => isRemoteContext(path) || !inside(path));
  return [
    ...Object.keys(build)
      .filter((key) => !PLAIN_BUILD_KEYS.test(key))
      .map((key): Finding => [['build', key], `build.${key}`]),
    ...outside.slice(0, 1).map(([key, path]): Finding => [['build', key], `A build ${key} outside the repo (${path})`]),
  ];
}

function serviceFindings(service: Service, inside: Inside, writable: string[]): Finding[] {
  const findings: Finding[] = Object.entries(service)
    .filter(([key, value]) => value && !PLAIN_SERVICE_KEYS.test(key) && !SAFE_VALUES[key]?.(value))
    .map(([key, value]) => [[key], typeof value === 'object' ? key : `${key}: ${value}`]);
  for (const { type, source = '', target, bind } of service.volumes ?? []) {
    const at = ['volumes', target];
    if (!/^(bind|volume|tmpfs)$/.test(type) || bind?.propagation)
      findings.push([at, `volumes: this kind of mount at ${target}`]);
    else if (type === 'bind' && !inside(source)) findings.push([at, `volumes: a mount outside the repo (${source})`]);
  }
  if (service.deploy?.resources?.reservations?.devices)
    findings.push([['deploy', 'resources'], 'deploy.resources.reservations.devices']);
  if (/^((docker\.io\/)?davit\/|(sha256:)?[\da-f]{6,64}$)/.test(service.image ?? ''))
    findings.push([['image'], "image: another app's image"]);
  // These become DNS names on the proxy's network.
  for (const key of ['container_name', 'hostname'] as const) {
    if (/\.|_(blue|green|any)(_|$)|^davit/i.test(service[key] ?? ''))
      findings.push([[key], `${key}: ${service[key]}, a name that the proxy may look up,`]);
  }
  const reserved = Object.keys(service.labels ?? {}).find((label) => /^(davit|com\.docker)\./.test(label));
  if (reserved) findings.push([['labels', reserved], `labels: ${reserved}`]);
  return [
    ...findings,
    ...(service.build ? buildFindings(service.build, inside) : []),
    ...writable.map((path): Finding => [['volumes'], path]),
  ];
}

function resourceFindings(model: Model, inside: Inside): Finding[] {
  return (['volumes', 'networks', ...FILE_KINDS] as const).flatMap((kind) =>
    Object.entries(model[kind] ?? {}).flatMap(([name, resource]) => {
      const isDefault = (key: string, value: unknown): boolean =>
        !value || JSON.stringify(value) === '{}' || (key === 'driver' && /^(local|bridge)$/.test(String(value)));
      const keys = Object.keys(resource).filter(
        (key) => !PLAIN_RESOURCE_KEYS.test(key) && !isDefault(key, resource[key]),
      );
      if (!resource.external && resource.name !== `${model.name}_${name}`) keys.push('name');
      if (typeof resource.file === 'string' && !inside(resource.file)) keys.push('file');
      return keys.map((key): Finding => [[kind, name, key], `${kind}.${name}.${key}, which reaches outside the app,`]);
    }),
  );
}

/** A container could swap such a path for a symlink, and have the engine follow it at the next start. */
function nestedMounts(service: Service, model: Model): string[] {
  const writable = Object.values(model.services).flatMap(({ volumes = [] }) =>
    volumes.filter((mount) => mount.type === 'bind' && !mount.read_only),
  );
  const nested = mountedPaths(service, model).filter((path) =>
    writable.some(({ source = '' }) => path !== source && isWithin(path, source)),
  );
  return nested.map((path) => `volumes: mounting ${path} from inside another writable mount`);
}

function siteFindings(written: unknown): Finding[] {
  const sites: unknown[] = isRecord(written) && Array.isArray(written.sites) ? written.sites : [];
  return sites.flatMap((site, index): Finding[] => {
    const at = ['x-davit', 'sites', index];
    if (!isRecord(site)) return [];
    // The cache plugin fetches whatever an answer's <esi:include> names, from inside the proxy.
    const findings = ['snippet', 'cache'].filter((key) => site[key]).map((key): Finding => [[...at, key], key]);
    return isRecord(site.forward_auth) && site.forward_auth.url
      ? [...findings, [[...at, 'forward_auth', 'url'], 'forward_auth.url']]
      : findings;
  });
}

/** What a repo that nobody vouched for may not do: reach the host or another app. */
export function restrictionProblems({ model, request, at }: Project): Problem[] {
  const inside: Inside = (path) => isWithin(path, '.') && isWithin(request.files.realPath(path), '.');
  const services = Object.entries(model.services).flatMap(([name, service]) =>
    serviceFindings(service, inside, nestedMounts(service, model)).map(
      ([path, what]): Finding => [['services', name, ...path], what],
    ),
  );
  const findings = [...services, ...resourceFindings(model, inside), ...siteFindings(model['x-davit'])];
  return findings.map(([path, what]) => at('error', path, refusal(what)));
}
