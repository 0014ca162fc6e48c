import type { Project } from '../project.js';
import {
  exposedPorts,
  type Findings,
  type LabelContext,
  type LabelRoute,
  portIn,
  Refusal,
  refuseUnset,
  type Target,
} from './findings.js';
import { grouped, type Label, listIn } from './label.js';
import { EVERY_PATH, isFullHost, isPlainPath } from './place.js';

const READ = /^(VIRTUAL_(HOST|PORT|PROTO|PATH|DEST)|NETWORK_ACCESS)$/;
const NOT_FOLLOWED = /^(VIRTUAL_HOST_MULTIPORTS|EXTERNAL_HTTPS?_PORT|com\.github\.nginx-proxy\..*\.ssl_verify_client)$/;
const PROTOCOLS = new Map<string, Partial<Target>>([
  ['http', {}],
  // nginx-proxy does not verify an upstream.
  ['https', { protocol: 'https', upstream_tls: { insecure_skip_verify: true } }],
  ['grpc', { protocol: 'h2c' }],
]);

const named = (settings: Label[], name: string): Label | undefined =>
  settings.find(({ key, value }) => key === name && value);

function notFollowed(label: Label): Refusal {
  return new Refusal(label, `davit cannot follow this ${label.key}`);
}

/** nginx-proxy takes passwords and rules for a host from files of its own. A `vhost.d` volume is only for certificates. */
function guardFiles({ model }: Project): string | undefined {
  return Object.values(model.services)
    .flatMap(({ volumes = [] }) => volumes)
    .find(({ type, target }) =>
      (type === 'bind' ? /^\/etc\/nginx\/(htpasswd|vhost\.d)/ : /^\/etc\/nginx\/htpasswd/).test(target),
    )?.target;
}

function targetOf(service: string, settings: Label[], project: Project, context: LabelContext): Target {
  const [port, protocol, destination] = ['PORT', 'PROTO', 'DEST'].map((name) => named(settings, `VIRTUAL_${name}`));
  if (protocol && !PROTOCOLS.has(protocol.value)) throw notFollowed(protocol);
  if (destination && destination.value !== '/') throw notFollowed(destination);
  const exposed = exposedPorts(service, project, context);
  const unknown = exposed.length === 0 && !context.imagePorts;
  const usual = exposed.length === 1 || unknown ? exposed[0] : 80;
  const strips = destination && (named(settings, 'VIRTUAL_PATH')?.value ?? '/') !== '/';
  return {
    service,
    port: port ? portIn(port) : usual,
    ...PROTOCOLS.get(protocol?.value ?? 'http'),
    ...(strips && { strip_prefix: true }),
  };
}

function optionsOf(label: Label, settings: Label[], project: Project): LabelRoute['options'] {
  refuseUnset(settings.filter(({ key }) => READ.test(key)));
  const unknown = settings.find(({ key, value }) => value && NOT_FOLLOWED.test(key));
  if (unknown) throw notFollowed(unknown);
  const files = guardFiles(project);
  if (files) throw new Refusal(label, `the files in ${files} may guard it, and davit does not read them`);
  const access = named(settings, 'NETWORK_ACCESS');
  if (access && !/^(in|ex)ternal$/.test(access.value)) throw notFollowed(access);
  return access?.value === 'internal' ? { access: ['private'] } : {};
}

/** Reads the variables of nginx-proxy. */
export function readNginx(all: Label[], project: Project, context: LabelContext, findings: Findings): void {
  for (const [service, settings] of grouped(all, (label) => label.service)) {
    const label = settings.find(
      ({ key, value, unset }) => /^VIRTUAL_HOST(_MULTIPORTS)?$/.test(key) && (value || unset),
    );
    if (!label) continue;
    // Beside another proxy's labels, the variable is a leftover or the app's own, as Pi-hole's is.
    if (findings.labelled.has(service)) {
      findings.notes.push({
        label,
        message: `${label.key} is not followed, since ${service} has another proxy’s labels.`,
      });
      continue;
    }
    findings.labelled.add(service);
    const location = named(settings, 'VIRTUAL_PATH');
    const path = `${location?.value ?? '/'}*`;
    const hosts = listIn(label).map((host) => host.toLowerCase());
    const place = isPlainPath(path) ? { path, priority: path.length } : { path: EVERY_PATH, priority: Infinity };
    const places = hosts.map((host) => ({ ...place, host }));
    const anywhere = named(settings, 'VIRTUAL_HOST_MULTIPORTS');
    findings.want(service, anywhere ? [{ path: EVERY_PATH, priority: Infinity }] : places);
    findings.attempt(() => {
      const options = optionsOf(label, settings, project);
      if (!hosts.every(isFullHost)) throw new Refusal(label, 'VIRTUAL_HOST has a name that is not a full host name');
      if (location && !isPlainPath(path)) throw notFollowed(location);
      const target = targetOf(service, settings, project, context);
      for (const each of places) findings.routes.push({ ...each, label, target, options });
    });
  }
}
