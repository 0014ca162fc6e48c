import type { Config } from '../config/load.js';
import type { Profile } from '../config/profiles.js';
import { siteOptionsSchema } from '../config/schema/site.js';
import { inZone, splitEndpoint } from '../names/host.js';
import { toSite, toUpstream } from './resolve.js';
import { HOST_ALIAS, type Section } from './site.js';

export const LOOPBACK = /^(localhost|127\.[\d.]+|::1)$/;

const EVERYWHERE = /^(0\.0\.0\.0|::|)$/;

/** How one profile's Caddy serves `public_url`. */
export interface Publication {
  host: string;
  paths: string[];
  /** None where the proxy has no way to the agent. */
  upstream?: { address: string; port: number };
  /** The agent listens where no container can reach it. */
  needsRelay: boolean;
}

function publisherOf({ public_url, publish, profiles, listen }: Config): string | undefined {
  if (!public_url || !publish.enabled) return undefined;
  if (publish.profile) return publish.profile;
  const { hostname, port, pathname } = new URL(public_url);
  // Such a URL leads straight to the agent, or through a proxy of the user's own.
  if (Number(port) === splitEndpoint(listen, 0).port || pathname !== '/') return undefined;
  const isRemote = ({ docker }: Profile): number => Number(docker.startsWith('ssh://'));
  const bases = [...profiles.values()].map((profile) => profile.extends);
  const isBase = ({ name }: Profile): number => Number(bases.includes(name));
  return [...profiles.values()]
    .filter(({ domain }) => inZone(hostname, domain))
    .sort((a, b) => b.domain.length - a.domain.length || isRemote(a) - isRemote(b) || isBase(a) - isBase(b))[0]?.name;
}

export function publicationOn(config: Config, profile: Profile): Publication | undefined {
  if (!config.public_url || publisherOf(config) !== profile.name) return undefined;
  const listen = splitEndpoint(config.listen, 0);
  const given = config.publish.upstream && splitEndpoint(config.publish.upstream, listen.port);
  const { host, port } = given || listen;
  const onServer = LOOPBACK.test(host) || EVERYWHERE.test(host);
  const local = !profile.docker.startsWith('ssh://');
  return {
    host: new URL(config.public_url).hostname,
    paths: [...new Set(['/webhook', ...config.publish.paths])],
    upstream: given || local || !onServer ? { address: onServer ? HOST_ALIAS : host, port } : undefined,
    needsRelay: !given && local && LOOPBACK.test(host),
  };
}

/** Sections of the Caddyfile that publish the agent itself. */
export function agentSections(config: Config, profile: Profile): Section[] {
  const publication = publicationOn(config, profile);
  if (!publication?.upstream) return [];
  const { host, paths } = publication;
  const upstream = toUpstream({}, { ...publication.upstream, replicas: 1 });
  const routes = paths.map((path) => ({ path, upstreams: { blue: upstream, green: upstream } }));
  // Caddy matches the cleaned path and passes on the raw one, so `/api/../webhook` would reach the agent as written.
  const rewrites = paths.filter((path) => !path.endsWith('*')).map((path) => ({ from: path, to: path }));
  return [{ name: 'davit (agent)', sites: [toSite(siteOptionsSchema.parse({ rewrites }), host, routes, profile)] }];
}
