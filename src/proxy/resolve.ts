import type { Profile } from '../config/profiles.js';
import {
  type SiteOptions,
  siteOptionsSchema,
  type UpstreamOptions,
  upstreamOptionsSchema,
} from '../config/schema/site.js';
import { DavitError } from '../errors/failure.js';
import { readTextFile } from '../formats/text.js';
import { digest } from '../names/digest.js';
import { toLabel } from '../names/label.js';
import { resolvePath } from '../names/path.js';
import { anyAlias, HOST_ALIAS, type Route, type Section, type Site, type Upstream } from './site.js';

export function fullHost(host: string, profile: Profile): string {
  return host.includes('.') ? host : `${host}.${profile.domain}`;
}

export function urlOf(host: string, profile: Profile): string {
  const [scheme, port, usual] =
    profile.tls === 'none' ? ['http', profile.proxy.http_port, 80] : ['https', profile.proxy.https_port, 443];
  return `${scheme}://${host}${port === usual ? '' : `:${port}`}`;
}

/** App names have no underscore and neither has the rest, so no two services get the same lane. It fits a DNS label. */
export function laneName(app: string, service: string): string {
  const exact = toLabel(service) === service && app.length + service.length < 46;
  return exact
    ? `${app}_${service}`
    : `${app.slice(0, 24)}_${toLabel(service).slice(0, 12)}_${digest([app, service], 8)}`;
}

function pick<T extends object>(from: object, shape: object): T {
  return Object.fromEntries(Object.entries(from).filter(([key]) => key in shape)) as T;
}

export function toUpstream(
  options: UpstreamOptions,
  place: Omit<Upstream, keyof UpstreamOptions> & { port: number },
  pem?: string,
): Upstream {
  const trust = [...(pem ?? '').matchAll(/-----BEGIN CERTIFICATE-----([\w+/=\s]+)-----END/g)].map(([, body = '']) =>
    body.replace(/\s/g, ''),
  );
  const caFile = options.upstream_tls?.ca_file;
  if (caFile && trust.length === 0)
    throw new DavitError(`${caFile} is missing or holds no PEM certificate. Point ca_file at the CA's certificate.`);
  return { ...pick<UpstreamOptions>(options, upstreamOptionsSchema.shape), ...place, trust };
}

export function toSite(options: SiteOptions, host: string, routes: Route[], profile: Profile): Site {
  const full = (name: string): string => fullHost(name, profile);
  const auth = options.forward_auth;
  // At the same length, an exact path is more specific than a prefix.
  const specificity = ({ path }: Route): number =>
    path ? 2 * path.replace('*', '').length - Number(path.endsWith('*')) : -1;
  return {
    ...pick<SiteOptions>(options, siteOptionsSchema.shape),
    host: full(host),
    aliases: options.aliases.map(full),
    redirect_from: options.redirect_from.map(full),
    routes: routes.toSorted((a, b) => specificity(b) - specificity(a)),
    portalAddress: auth?.app
      ? `${anyAlias(laneName(auth.app, auth.service ?? auth.app))}:${auth.port}`
      : auth?.url && new URL(auth.url).origin,
  };
}

/** The sites of things that are not containers. */
export function externalSections(profile: Profile, configFolder: string): Section[] {
  return profile.external
    .filter((entry) => entry.enabled)
    .map((entry) => {
      const caFile = entry.upstream_tls?.ca_file;
      // Inside the proxy container, loopback would be the proxy itself.
      const address = /^(localhost|127\.[\d.]+|::1)$/.test(entry.host) ? HOST_ALIAS : entry.host;
      const upstream = toUpstream(
        entry,
        { address, port: entry.port, replicas: 1 },
        caFile && readTextFile(resolvePath(configFolder, caFile)),
      );
      const routes = [{ upstreams: { blue: upstream, green: upstream } }];
      return { name: `${entry.name} (external)`, sites: [toSite(entry, entry.site ?? entry.name, routes, profile)] };
    });
}
