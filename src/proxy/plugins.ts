import type { Profile } from '../config/profiles.js';
import { DavitError } from '../errors/failure.js';
import type { Site } from './site.js';

export const PLUGINS = {
  rate_limit: { module: 'http.handlers.rate_limit', source: 'github.com/mholt/caddy-ratelimit' },
  cache: { module: 'http.handlers.cache', source: 'github.com/caddyserver/cache-handler' },
  portal: { module: 'security', source: 'github.com/greenpau/caddy-security' },
};
export type Plugin = keyof typeof PLUGINS;

export function pluginsNeeded(site: Site): Plugin[] {
  const wanted = { rate_limit: site.rate_limit.length > 0, cache: !!site.cache, portal: !!site.portal };
  return (Object.keys(PLUGINS) as Plugin[]).filter((plugin) => wanted[plugin]);
}

/** A site is never served without a protection that it asked for. */
export function requirePlugins(plugins: Plugin[], modules: string[], who: string, profile: Profile): void {
  const missing = plugins.find((plugin) => !modules.includes(PLUGINS[plugin].module));
  if (missing) {
    throw new DavitError(
      `${who} uses ${missing}, which needs the Caddy plugin ${PLUGINS[missing].source}, and ${profile.proxy.image} lacks it. ` +
        'Build an image from `davit proxy dockerfile`, and set it as proxy.image in the profile.',
    );
  }
  if (plugins.includes('portal') && !profile.portal)
    throw new DavitError(`${who} uses portal. Add a portal to the profile ${profile.name}.`);
}

export function proxyDockerfile(plugins: Plugin[]): string {
  const build = ['RUN xcaddy build', ...plugins.map((plugin) => `--with ${PLUGINS[plugin].source}`)].join(' \\\n    ');
  return [
    'FROM caddy:2-builder AS builder',
    build,
    '',
    'FROM caddy:2',
    'COPY --from=builder /usr/bin/caddy /usr/bin/caddy',
  ].join('\n');
}
