import { posix } from 'node:path';
import { DATABASE_PORTS } from '../compose/http-ports.js';
import { isRemoteContext, type Port, replicasOf, type Service, variableFiles } from '../compose/model.js';
import { isEverywhere, portsClash } from '../compose/ports.js';
import { conceal, SECRET_NAME } from '../errors/mask.js';
import type { Problem } from '../errors/problem.js';
import { isRecord, type KeyPath } from '../formats/data.js';
import { isWithin } from '../names/path.js';
import type { Project } from '../project/project.js';

type Finding = [at: KeyPath, message: string];
type Rule = (name: string, service: Service, project: Project) => Finding[];

const floatingTag: Rule = (_name, { image, build }) => {
  const tag = /:([^/:]+)$/.exec(image ?? '')?.[1] ?? 'latest';
  if (!image || build || image.includes('@') || /\d/.test(tag)) return [];
  return [[['image'], `${image} has a floating tag, so git does not say which version runs. Pin a version.`]];
};

const openDatabase: Rule = (_name, { ports = [] }) =>
  ports
    .filter((port) => DATABASE_PORTS.includes(port.target) && isEverywhere(port))
    .map(({ target, published = '' }) => [
      ['ports', String(target)],
      `The database port ${target} is open to all interfaces, past most firewalls. Remove it, or write 127.0.0.1:${published}:${target}.`,
    ]);

function writtenEnvironment(name: string, { inputs }: Project): [string, string][] {
  return inputs.yaml.flatMap(({ data }) => {
    const service = isRecord(data) && isRecord(data.services) ? data.services[name] : undefined;
    const environment = isRecord(service) ? service.environment : undefined;
    const lines = Array.isArray(environment)
      ? environment
      : Object.entries(environment ?? {}).map(([key, value]) => `${key}=${value ?? ''}`);
    return lines.map((line): [string, string] => [
      String(line).split('=')[0] ?? '',
      String(line).replace(/^[^=]*=?/, ''),
    ]);
  });
}

const literalPassword: Rule = (name, _service, project) =>
  writtenEnvironment(name, project)
    .filter(
      ([key, value]) =>
        SECRET_NAME.test(key) &&
        !/_FILE$/i.test(key) &&
        value &&
        !/(^|[^$])\$[{\w]|^(true|false|yes|no|[01])$/i.test(value),
    )
    .map(([key, value]) => {
      // One that is also a name in the file would turn every message about that name into stars.
      if (value.length >= 10) conceal(value);
      return [
        ['environment', key],
        `${key} is a literal password in git. Write \${${key}}, and set it in secrets/${project.request.app}.env.`,
      ];
    });

const hostAccess: Rule = (name, service) => {
  const findings: Finding[] = [];
  if (service.privileged)
    findings.push([
      ['privileged'],
      `${name} is privileged, which makes it root on the server. Prefer cap_add and devices.`,
    ]);
  if (service.volumes?.some((mount) => mount.source?.endsWith('docker.sock'))) {
    findings.push([
      ['volumes', 'docker.sock'],
      `${name} has the Docker socket, which makes it root on the server. Prefer a socket proxy.`,
    ]);
  }
  return findings;
};

const missingContext: Rule = (name, { build }, { request }) => {
  if (!build || build.dockerfile_inline || isRemoteContext(build.context) || !isWithin(build.context, '.')) return [];
  const dockerfile = posix.join(build.context, build.dockerfile ?? 'Dockerfile');
  return request.files.exists(dockerfile)
    ? []
    : [[['build'], `${name} builds from ${dockerfile}, which does not exist. Commit it, or correct the path.`]];
};

const misplacedSettings: Rule = (_name, service) =>
  service['x-davit']
    ? [[['x-davit'], 'x-davit is ignored inside a service. Move it to the top level, and name the service in a site.']]
    : [];

const WARNINGS = [floatingTag, openDatabase, literalPassword, hostAccess, missingContext, misplacedSettings];

/** Ports and container names that two services both want. The one that comes later in the file is refused. */
function clashes({ model, at }: Project): Problem[] {
  const lineOf = (name: string): number => at('error', ['services', name], '').line;
  const services = Object.entries(model.services)
    .filter(([, service]) => replicasOf(service) > 0)
    .sort(([a], [b]) => lineOf(a) - lineOf(b));
  const portsOf = (service: Service): Port[] => (service.network_mode === 'host' ? [] : (service.ports ?? []));
  return services.flatMap(([name, service], index) => {
    const earlier = (test: (other: Service) => boolean): string | undefined =>
      services.slice(0, index).find(([, other]) => test(other))?.[0];
    const problems = portsOf(service).flatMap((port) => {
      const other = earlier((each) => portsOf(each).some((taken) => portsClash(taken, port)));
      const message = `${name} and ${other} both publish port ${port.published}. Change one.`;
      return other ? at('error', ['services', name, 'ports', port.published ?? ''], message) : [];
    });
    const namesake = service.container_name && earlier((each) => each.container_name === service.container_name);
    const message = `The container_name ${service.container_name} is already in use by ${namesake}. Change one.`;
    return namesake ? [...problems, at('error', ['services', name, 'container_name'], message)] : problems;
  });
}

/** Compose takes any word here, and the engine refuses it only as the container is created. */
function unknownRestarts({ model, at }: Project): Problem[] {
  return Object.entries(model.services).flatMap(([name, { restart }]) =>
    !restart || /^(no|none|any|always|unless-stopped|on-failure(:\d+)?)$/.test(restart)
      ? []
      : at(
          'error',
          ['services', name, 'restart'],
          `"${restart}" is no restart policy. Use unless-stopped, always, on-failure or "no".`,
        ),
  );
}

/** An empty password must never pass for a secret. */
function unsetSecrets({ model, inputs, request, at }: Project): Problem[] {
  return variableFiles(model)
    .filter(({ variable }) => !Object.hasOwn(inputs.variables, variable))
    .map(({ kind, name, variable }) =>
      at(
        'error',
        [kind, name, 'environment'],
        `The ${kind.slice(0, -1)} ${name} comes from ${variable}, which is not set. Set it in .env, or in secrets/${request.app}.env beside davit.yaml.`,
      ),
    );
}

export function modelProblems(project: Project): Problem[] {
  const warnings = Object.entries(project.model.services).flatMap(([name, service]) =>
    WARNINGS.flatMap((rule) => rule(name, service, project)).map(([path, message]) =>
      project.at('warning', ['services', name, ...path], message),
    ),
  );
  return [...clashes(project), ...unknownRestarts(project), ...unsetSecrets(project), ...warnings];
}
