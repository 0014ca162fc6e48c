import { type Findings, type LabelRoute, portIn, Refusal, refuseUnset, type Target } from './findings.js';
import { grouped, type Label } from './label.js';
import { EVERY_PATH, isFullHost, isPlainPath } from './place.js';

const PROXY = /^(?:(\/\S*|\*)\s+)?\{\{\s*upstreams(?:\s+(https?|h2c))?(?:\s+(\d+))?\s*\}\}$/;
const DROPPED = /^(encode(\..*)?|tls\.(dns|resolvers))$/;
/** Caddy runs every `handle` before a `reverse_proxy` that stands beside it. */
const HANDLE_FIRST = 1e6;

/** The directives that a label lies under, without the numbers that only order them and tell them apart. */
function directiveOf({ key }: Label): string {
  const parts = key.split('.').slice(1);
  return parts.map((part) => part.replace(/^\d+_|_\d+$/g, '')).join('.');
}

function beyondPlain(label: Label): Refusal {
  return new Refusal(label, `${label.key} is beyond the plain forms of caddy-docker-proxy’s labels that davit follows`);
}

function routeOf(label: Label, block: Label[]): Pick<LabelRoute, 'path' | 'priority' | 'target'> {
  const [matched, matcher, scheme = 'http', port] = PROXY.exec(label.value) ?? [];
  const handle = block.find(({ key }) => key.includes('.') && key === label.key.replace(/\.[^.]*$/, ''));
  const written = handle?.value || matcher || '*';
  const path = written === '*' ? EVERY_PATH : written;
  if (!matched || (handle && matcher)) throw beyondPlain(label);
  if (!isPlainPath(path)) throw beyondPlain(handle ?? label);
  const target: Target = { service: label.service, port: portIn(label, port ?? (scheme === 'https' ? '443' : '80')) };
  if (scheme === 'https' || scheme === 'h2c') target.protocol = scheme;
  if (handle && directiveOf(handle) === 'handle_path' && path !== EVERY_PATH) target.strip_prefix = true;
  const first = directiveOf(label).startsWith('handle') ? HANDLE_FIRST : 0;
  return { path, target, priority: first + 2 * path.replace('*', '').length - Number(path.endsWith('*')) };
}

function routesOf(site: Label, hosts: string[], block: Label[]): LabelRoute[] {
  refuseUnset(block.filter((label) => !DROPPED.test(directiveOf(label))));
  if (hosts.length === 0 || !hosts.every(isFullHost))
    throw new Refusal(site, `${site.key} has an address that is not a full host name`);
  const proxies = block.filter((label) => /^(handle\.|handle_path\.)?reverse_proxy$/.test(directiveOf(label)));
  for (const label of block) {
    const directive = directiveOf(label);
    const wraps = /^handle(_path)?$/.test(directive) && proxies.some(({ key }) => key.startsWith(`${label.key}.`));
    const namesAccount = directive === 'tls' && /^(\S+@\S+)?$/.test(label.value);
    if (label !== site && !proxies.includes(label) && !wraps && !namesAccount && !DROPPED.test(directive))
      throw beyondPlain(label);
  }
  if (proxies.length === 0) throw new Refusal(site, `${site.key} has no reverse_proxy`);
  return proxies.flatMap((label) => hosts.map((host) => ({ ...routeOf(label, block), host, label, options: {} })));
}

/** Reads the labels of caddy-docker-proxy. */
export function readCaddy(labels: Label[], findings: Findings): void {
  const own = labels.filter(({ key }) => /^caddy(_\d+)?(\.|$)/.test(key));
  for (const block of grouped(own, ({ service, key }) => `${service} ${key.split('.')[0]}`).values()) {
    const site = block.find(({ key }) => !key.includes('.'));
    const proxies = block.find((label) => directiveOf(label).endsWith('reverse_proxy'));
    // A snippet, or the global options, say nothing of the service that carries them.
    if (site?.value.startsWith('(') || (!site?.value && !site?.unset && !proxies)) continue;
    const label = site ?? (proxies as Label);
    const addresses = site?.value.split(/[\s,]+/).filter(Boolean) ?? [];
    const hosts = addresses.map((address) => address.toLowerCase().replace(/^https?:\/\/|:(80|443)$/g, ''));
    findings.labelled.add(label.service);
    const routes = findings.attempt(() => routesOf(label, hosts, block));
    for (const route of routes ?? []) findings.routes.push(route);
    // The blocks of one host are merged, so a directive that davit cannot follow may guard other services too.
    const wholeHosts = hosts.map((host) => ({
      host: host.replace(/[:/].*/, ''),
      path: EVERY_PATH,
      priority: Infinity,
    }));
    findings.want(label.service, routes ?? wholeHosts);
  }
}
