import { isJob, type Model, type Mount, replicasOf, type Service } from '../../compose/model.js';
import type { Problem } from '../../errors/problem.js';
import type { KeyPath } from '../../formats/data.js';
import { refusal } from '../../project/inputs.js';
import type { Project } from '../../project/project.js';

/** Keys that mean the same in a stack file. */
export const STACK_KEYS = [
  ...['cap_add', 'cap_drop', 'command', 'credential_spec', 'dns', 'dns_search', 'entrypoint', 'healthcheck'],
  ...['hostname', 'init', 'isolation', 'logging', 'read_only', 'stdin_open', 'stop_grace_period', 'stop_signal'],
  ...['sysctls', 'tty', 'ulimits', 'user', 'working_dir'],
];

/** Keys that davit acts on, or puts in Swarm's terms. */
const TRANSLATED = [
  ...['build', 'configs', 'cpus', 'deploy', 'env_file', 'environment', 'expose', 'extra_hosts', 'image', 'label_file'],
  ...['labels', 'mem_limit', 'mem_reservation', 'networks', 'pids_limit', 'platform', 'ports', 'profiles'],
  ...['pull_policy', 'restart', 'scale', 'secrets', 'tmpfs', 'volumes'],
];

/** A service that has one of these would run without what it needs. */
const IMPOSSIBLE = ['devices', 'gpus', 'network_mode', 'pid', 'privileged', 'volumes_from'];

const CONSEQUENCES: Record<string, string> = {
  container_name: 'It stays a name that other services can call.',
  depends_on: 'All services start at once, so this one must retry until the others are up.',
  links: 'Call the other service by its own name.',
};

type Finding = [severity: Problem['severity'], at: KeyPath, message: string];

function isOnOneNode({ type, source = '', read_only }: Mount, model: Model): boolean {
  const volume = model.volumes?.[source];
  if (type === 'volume') return !!source && (volume?.driver ?? 'local') === 'local' && !volume?.driver_opts;
  return type === 'bind' && !read_only;
}

/** The mount that keeps a service on the profile's own node, if one does. `model` has paths as the repo wrote them. */
export function anchorOf(service: Service, model: Model): Mount | undefined {
  const mounts = service.volumes ?? [];
  const { constraints = [] } = (service.deploy?.placement ?? {}) as { constraints?: string[] };
  const ownerPlaces = constraints.length > 0 || service.deploy?.mode === 'global';
  return (
    mounts.find(({ type, source }) => type === 'bind' && !source?.startsWith('/')) ??
    (ownerPlaces ? undefined : mounts.find((mount) => isOnOneNode(mount, model)))
  );
}

function keyFindings(name: string, service: Service): Finding[] {
  return Object.keys(service)
    .filter((key) => service[key] && !key.startsWith('x-') && ![...STACK_KEYS, ...TRANSLATED].includes(key))
    .map((key) =>
      IMPOSSIBLE.includes(key)
        ? ['error', [key], `Swarm cannot give ${name} its ${key}. Remove it, or deploy to a Compose profile.`]
        : ['warning', [key], `Swarm ignores ${key} on ${name}. ${CONSEQUENCES[key] ?? 'Remove it, or do without.'}`],
    );
}

function mountFindings(name: string, service: Service, model: Model): Finding[] {
  const anchor = anchorOf(service, model);
  const describe = (mount: Mount): string | undefined => {
    const { type, source, target } = mount;
    if (mount === anchor && type === 'bind' && !source?.startsWith('/'))
      return `${source} is a relative bind mount, which other nodes do not have, so ${name} runs only on the profile's node. To spread it, use configs or build the files in.`;
    if (mount === anchor)
      return `The data in ${source} is on one node, so ${name} runs only on the profile's node. Set deploy.placement.constraints to choose another.`;
    if (type === 'volume' && !source) return `Swarm starts ${target} empty at each update. Give the volume a name.`;
    return type === 'bind' && !anchor ? `${source} must exist on every node that may run ${name}.` : undefined;
  };
  return (service.volumes ?? []).flatMap((mount): Finding[] => {
    const message = describe(mount);
    return message ? [['warning', ['volumes', mount.target], message]] : [];
  });
}

function networkFindings(name: string, { ports = [], networks = {}, deploy }: Service): Finding[] {
  const findings: Finding[] = [];
  for (const { host_ip, published = '' } of ports) {
    if (host_ip && !['0.0.0.0', '::'].includes(host_ip))
      findings.push([
        'error',
        ['ports', published],
        `Swarm would publish port ${published} on every address, not only on ${host_ip}. Remove the port, or the address.`,
      ]);
    if (published.includes('-'))
      findings.push(['error', ['ports', published], `Swarm cannot pick a port from ${published}. Name one.`]);
  }
  if (Object.values(networks).some((each) => each?.ipv4_address || each?.ipv6_address))
    findings.push(['warning', ['networks'], `Swarm ignores the fixed address of ${name}. Call it by name.`]);
  if (deploy?.resources?.reservations?.devices)
    findings.push(['error', ['deploy', 'resources'], `Swarm cannot give ${name} a device. Use generic_resources.`]);
  if (deploy?.mode?.endsWith('-job'))
    findings.push([
      'error',
      ['deploy', 'mode'],
      `davit does not run Swarm jobs. Make ${name} a service, or remove it.`,
    ]);
  return findings;
}

/** Swarm fills in templates after davit has checked where a mount leads, and what a name is. */
function templateFindings({ hostname, volumes = [] }: Service): Finding[] {
  const written = { hostname, volumes: volumes.map(({ source }) => source).join() };
  return Object.entries(written)
    .filter(([, text]) => text?.includes('{{'))
    .map(([key]) => ['error', [key], refusal(`${key}: a Swarm template`)]);
}

function siteProblems({ settings, at }: Project): Problem[] {
  const ignored = (path: KeyPath, message: string): Problem => at('warning', ['x-davit', ...path], message);
  return [
    ...(settings.sites ?? []).flatMap((site, index) =>
      [site, ...site.routes].some((target) => target.load_balancing)
        ? ignored(['sites', index], 'On Swarm, load_balancing is ignored: each request goes to a task at random.')
        : [],
    ),
    ...(settings.metrics.length > 0
      ? [ignored(['metrics'], 'davit does not relay the metrics of Swarm tasks. Have Prometheus discover them.')]
      : []),
  ];
}

function oneOffProblems({ settings, model, at }: Project): Problem[] {
  return (settings.jobs ?? []).flatMap(({ service }, index) =>
    replicasOf(model.services[service] ?? {}) === 0
      ? at(
          'error',
          ['x-davit', 'jobs', index, 'service'],
          `On Swarm, a job runs only in a service that keeps running. Give ${service} a replica, or name another.`,
        )
      : [],
  );
}

/** What Swarm would ignore, or cannot do. */
export function swarmProblems(project: Project): Problem[] {
  const { model, at } = project;
  const ofServices = Object.entries(model.services).flatMap(([name, service]) => {
    const findings = [
      ...keyFindings(name, service),
      ...mountFindings(name, service, model),
      ...networkFindings(name, service),
      ...(project.request.trusted ? [] : templateFindings(service)),
    ];
    if (isJob(name, model))
      findings.push([
        'error',
        [],
        `Swarm cannot make a service wait for ${name} to finish. Run it from that service's entrypoint, or deploy to a Compose profile.`,
      ]);
    return findings.map(([severity, path, message]) => at(severity, ['services', name, ...path], message));
  });
  return [...ofServices, ...siteProblems(project), ...oneOffProblems(project)];
}
