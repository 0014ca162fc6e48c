import { portalEmail } from '../../config/portal.js';
import type { Profile } from '../../config/profiles.js';
import { type SiteOptions, siteOptionsSchema } from '../../config/schema/site.js';
import { snippetLines } from '../../config/snippet.js';
import { tlsOf } from '../../config/tls.js';
import { toMs } from '../../formats/duration.js';
import { coversHost } from '../../names/host.js';
import { accessView } from '../access.js';
import { fullHost, urlOf } from '../resolve.js';
import { dialAddresses, PROXY_PATH, type Route, type Site, SLOTS, type Slot, type Upstream } from '../site.js';
import { token } from './token.js';

// The variables that templates get, as listed in docs/templates.md.

const HSTS = 'Strict-Transport-Security';
const SECURITY_HEADERS = {
  'X-Content-Type-Options': 'nosniff',
  'X-Frame-Options': 'SAMEORIGIN',
  'Referrer-Policy': 'strict-origin-when-cross-origin',
};
const DIAL_RETRY_SECONDS = 30;
/** Holds what has no lane while Caddy reloads. Every lane has an underscore, so the name is free. */
const RELOAD_GATE = 'reload';

export type SiteView = Record<string, unknown> & { addresses: string[]; redirect_addresses: string[] };

interface Header {
  name: string;
  value: string | null;
}

function headerList(headers: Record<string, string | null> = {}): Header[] {
  return Object.entries(headers).map(([name, value]) => ({ name, value }));
}

function defaultHeaders({ headers, hsts, security_headers }: SiteOptions, secure: boolean): Header[] {
  const policy: Exclude<Site['hsts'], boolean> = typeof hsts === 'object' ? hsts : { max_age: '365d' };
  const parts = [
    `max-age=${Math.round(toMs(policy.max_age) / 1000)}`,
    policy.include_subdomains && 'includeSubDomains',
    policy.preload && 'preload',
  ];
  const defaults = {
    ...(hsts && secure ? { [HSTS]: parts.filter(Boolean).join('; ') } : {}),
    ...(security_headers ? SECURITY_HEADERS : {}),
  };
  const own = Object.keys(headers).map((name) => name.toLowerCase());
  return headerList(defaults).filter(({ name }) => !own.includes(name.toLowerCase()));
}

/** For what Caddy answers itself. The site's other headers stay off: its Cache-Control must not keep a 502. */
function ownHeaders(site: Site, secure: boolean): Header[] {
  const protective = [HSTS, ...Object.keys(SECURITY_HEADERS)].map((name) => name.toLowerCase());
  return [
    ...defaultHeaders(site, secure),
    ...headerList(site.headers).filter(({ name, value }) => value !== null && protective.includes(name.toLowerCase())),
  ];
}

function upstreamView(upstream: Upstream, slot: Slot, site: Site): object {
  const { protocol, upstream_tls, timeouts, read_buffer, load_balancing, health_check, replicas } = upstream;
  const tls =
    protocol === 'https' || upstream_tls
      ? { server_name: site.host, ...upstream_tls, trust: upstream.trust }
      : undefined;
  const policy = load_balancing?.weights ? 'weighted_round_robin' : (load_balancing?.policy ?? 'round_robin');
  const requestHeaders = headerList(upstream.request_headers);
  return {
    ...upstream,
    slot,
    addresses: dialAddresses(upstream, slot),
    kinds: (upstream.lane && protocol !== 'h2c' ? [true, false] : [false]).map((websocket) => ({
      websocket,
      addresses: dialAddresses(upstream, slot, websocket),
    })),
    policy:
      replicas > 1 ? [policy.replace('ip_hash', 'client_ip_hash'), ...(load_balancing?.weights ?? [])] : undefined,
    retry_for: upstream.lane
      ? `${DIAL_RETRY_SECONDS + Math.ceil(toMs(health_check?.interval ?? '') / 1000)}s`
      : undefined,
    retries_get: replicas > 1 && !tls && !timeouts,
    request_headers: requestHeaders,
    real_ip: !requestHeaders.some(({ name }) => name.toLowerCase() === 'x-real-ip'),
    tls,
    // For copies of the template from before it always had a transport.
    has_transport: !!(tls || upstream.tasks || timeouts || read_buffer || protocol === 'h2c'),
  };
}

function routeView(route: Route, index: number, site: Site): object {
  const { upstreams, path } = route;
  const lane = upstreams?.blue.lane;
  const prefix = path?.replace(/\/?\*?$/, '');
  return {
    id: index + 1,
    path,
    strip_prefix: route.strip_prefix && prefix ? prefix : undefined,
    static: route.static && { ...route.static, root: `${PROXY_PATH.sites}/${route.static.link}` },
    php: upstreams?.blue.php,
    lane,
    gate: lane ?? RELOAD_GATE,
    upstreams:
      upstreams && (lane ? SLOTS : (['blue'] as Slot[])).map((slot) => upstreamView(upstreams[slot], slot, site)),
  };
}

/** A redirect or rewrite. With a final `/*` on both sides, the prefix is cut off and `rest` carries what is left. */
function moveView({ from, to }: { from: string; to: string }, rest: string): object {
  if (!to.endsWith('/*')) return { from, to: token(to) };
  return { from, strip_prefix: from.slice(0, -2) || undefined, to: token(to.slice(0, -2), rest) };
}

/** A block has one way to get certificates, so a site has a view for its on-demand hosts and one for the rest. */
export function siteView(site: Site, profile: Profile, gateways: string[], onDemand = false): SiteView {
  const listed = tlsOf(profile)?.on_demand ?? [];
  const inView = (host: string): boolean => coversHost(listed, host) === onDemand;
  const secure = profile.tls !== 'none';
  const addresses = (hosts: string[]): string[] => hosts.map((host) => (secure ? host : `http://${host}`));
  const hosts = [site.host, ...site.aliases].filter(inView);
  const redirected = site.redirect_from.filter(inView);
  const byPathLength = (a: { path?: string }, b: { path?: string }): number =>
    (b.path?.length ?? 0) - (a.path?.length ?? 0);
  const passwords = site.basic_auth.toSorted(byPathLength);
  const covered = (path: string): string[] =>
    path.endsWith('/*') && path !== '/*' ? [path.slice(0, -2), path] : [path];
  return {
    ...site,
    url: urlOf(site.host, profile),
    addresses: addresses(hosts),
    redirect_addresses: addresses(redirected),
    on_demand: onDemand,
    // Caddy's own redirect to HTTPS cannot know that the server publishes it on another port.
    upgrade_addresses:
      secure && profile.proxy.https_port !== 443 ? [...hosts, ...redirected].map((host) => `http://${host}`) : [],
    default_headers: defaultHeaders(site, secure),
    own_headers: ownHeaders(site, secure),
    headers: headerList(site.headers),
    access: accessView(site, profile, gateways),
    access_log: site.access_log && {
      roll_size: '10MiB',
      roll_keep: 5,
      ...Object(site.access_log),
      file: `${PROXY_PATH.logs}/${site.host}.log`,
    },
    basic_auth: passwords.map(({ path, users }, index) => ({
      paths: covered(path ?? '/*'),
      except: passwords
        .slice(0, index)
        .flatMap((narrower) => (narrower.path && narrower.path !== path ? covered(narrower.path) : [])),
      users: Object.entries(users).map(([name, hash]) => ({ name, hash })),
    })),
    // The plugin knows no days, and takes what it cannot read for two minutes.
    cache: site.cache && { ttl: site.cache.ttl.replace(/([\d.]+)d/g, (_, days) => `${Number(days) * 24}h`) },
    cors: site.cors && {
      ...site.cors,
      any_origin: site.cors.origins.includes('*'),
      max_age: Math.round(toMs(site.cors.max_age) / 1000),
    },
    forward_auth: site.forward_auth && { ...site.forward_auth, address: site.portalAddress },
    redirects: site.redirects.map((redirect) => ({
      ...redirect,
      ...moveView(redirect, '{uri}'),
    })),
    rewrites: site.rewrites.map((rewrite) => moveView(rewrite, '{path}')),
    routes: site.routes.map((route, index) => routeView(route, index, site)),
    has_lanes: site.routes.some((route) => route.upstreams?.blue.lane),
    has_fallback: site.routes.some((route) => !route.path),
    snippet:
      site.snippet &&
      snippetLines(site.snippet)
        .map((tokens) => tokens.join(' '))
        .join('\n'),
  };
}

export function portalView(profile: Profile): object | undefined {
  const { portal, domain } = profile;
  if (!portal) return undefined;
  const host = fullHost(portal.host, profile);
  return {
    ...portal,
    host,
    url: urlOf(host, profile),
    return_to: new URL(urlOf(domain, profile)).host,
    default_headers: defaultHeaders(siteOptionsSchema.parse({}), profile.tls !== 'none'),
    accounts: Object.entries(portal.users).map(([name, hash]) => ({
      name,
      email: portalEmail(name, domain),
      // The plugin refuses a stated cost under 8, and checks a password by the hash's own.
      password: `bcrypt:${Math.max(8, Number(hash.slice(4, 6)))}:${hash}`,
    })),
  };
}
