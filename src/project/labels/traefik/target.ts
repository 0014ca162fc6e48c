import { traefikName } from '../../../names/traefik.js';
import type { Project } from '../../project.js';
import { exposedPorts, type LabelContext, portIn, Refusal, type Target } from '../findings.js';
import type { Label } from '../label.js';
import { EVERY_PATH } from '../place.js';
import { isOn, refuseOthers, type Section, setting } from './section.js';

const READ = /^loadbalancer\.(server\.(port|scheme)|passhostheader)$/;
/** These tune the way to the upstream, and guard nothing. */
export const TUNING =
  /^loadbalancer\.(sticky|(passive)?healthcheck|responseforwarding|serverstransport|strategy)(\.|$)/;

/** The Traefik service that a router leads to. With none in its labels, Traefik makes one for the container. */
export function serviceOf(router: Section, services: Section[], project: string): Section | undefined {
  const own = services.filter(({ first }) => first.service === router.first.service);
  const reference = setting(router, 'service');
  if (!reference) {
    if (own.length > 1) throw new Refusal(router.first, `the router ${router.name} does not say which service it uses`);
    return own[0];
  }
  const isNamed = ({ name }: Section): boolean => name === traefikName(reference.value);
  const [found, another] = (own.some(isNamed) ? own : services).filter(isNamed);
  if (found && !another) return found;
  const madeByTraefik = `${router.first.service}-${project}`.toLowerCase().replace(/[^a-z\d]+/g, '-');
  if (own.length === 0 && traefikName(reference.value) === madeByTraefik) return undefined;
  throw new Refusal(reference, `it leads to ${reference.value}, which is not one service in this app’s labels`);
}

export function targetOf(label: Label, section: Section | undefined, project: Project, context: LabelContext): Target {
  const service = section?.first.service ?? label.service;
  if (section) refuseOthers(section, READ, TUNING);
  const [port, scheme, passesHost] = ['server.port', 'server.scheme', 'passhostheader'].map(
    (option) => section && setting(section, `loadbalancer.${option}`),
  );
  // Traefik takes the lowest.
  const [lowest] = exposedPorts(service, project, context).toSorted((a, b) => a - b);
  const target: Target = { service, port: port ? portIn(port) : lowest };
  if (!target.port && context.imagePorts)
    throw new Refusal(label, `no loadbalancer.server.port label gives its port, and ${service} exposes none`);
  if (scheme?.value === 'https' || scheme?.value === 'h2c') target.protocol = scheme.value;
  else if (scheme && scheme.value !== 'http') throw new Refusal(scheme, 'its scheme is not http, https or h2c');
  if (passesHost && !isOn(passesHost)) target.host_header = target.port ? `${service}:${target.port}` : service;
  return target;
}

/** A route can lose its own path, and no other prefix. Traefik tells the app what it took off. */
export function stripping(target: Target, path: string, prefixes: string[], label: Label): Target {
  const start = path.replace(/\*$/, '');
  const prefix = prefixes.find((each) => start.startsWith(each) || (path !== start && each.startsWith(start)));
  if (prefix === undefined || prefix === '/') return target;
  if (path === EVERY_PATH || prefix.replace(/\/$/, '') !== start.replace(/\/$/, ''))
    throw new Refusal(label, `it strips ${prefix} from ${path}, and a route can only strip its own path`);
  const request_headers = { 'X-Forwarded-Prefix': prefix, ...target.request_headers };
  return { ...target, strip_prefix: true, request_headers };
}
