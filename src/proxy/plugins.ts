import type { Profile } from '../config/profiles.js';
import type { PLUGIN_NAMES } from '../config/schema/profile.js';
import { DavitError } from '../errors/failure.js';
import { parseImageName } from '../names/image.js';
import type { Section, Site } from './site.js';

export type Plugin = (typeof PLUGIN_NAMES)[number];

/** The templates are written for these versions. */
export const PLUGINS: Record<Plugin, { module: string; source: string; version: string }> = {
  rate_limit: {
    module: 'http.handlers.rate_limit',
    source: 'github.com/mholt/caddy-ratelimit',
    // Its one tag is years behind.
    version: '5625512f24f6f59d6f64fb3aafe5eecff0b286db',
  },
  cache: { module: 'http.handlers.cache', source: 'github.com/caddyserver/cache-handler', version: 'v0.16.0' },
  portal: { module: 'security', source: 'github.com/greenpau/caddy-security', version: 'v1.1.64' },
};

export function pluginsNeeded(site: Site): Plugin[] {
  const wanted = { rate_limit: site.rate_limit.length > 0, cache: !!site.cache, portal: !!site.portal };
  return (Object.keys(PLUGINS) as Plugin[]).filter((plugin) => wanted[plugin]);
}

/** A site is never served without a protection that it asked for. */
export function requirePlugins(plugins: Plugin[], modules: string[], who: string, profile: Profile): void {
  const missing = plugins.find((plugin) => !modules.includes(PLUGINS[plugin].module));
  if (missing) {
    const fix = profile.proxy.plugins.includes(missing)
      ? 'The build that proxy.plugins asks for is not running yet: `davit deploy` tries it again, and says what fails.'
      : `Add ${missing} to proxy.plugins in the profile ${profile.name}, or set proxy.image to an image built from \`davit proxy dockerfile\`.`;
    throw new DavitError(
      `${who} uses ${missing}, which needs the Caddy plugin ${PLUGINS[missing].source}, and the proxy lacks it. ${fix}`,
    );
  }
}

/** Caddy crashes on a config whose site asks a portal that is not there. */
export function requirePortalKept(sections: Section[], profile: Profile): void {
  const user = sections.find(({ sites }) => sites.some((site) => site.portal));
  if (!user || profile.portal) return;
  throw new DavitError(
    `${user.name} still uses portal, which the profile ${profile.name} no longer has, so the Caddyfile stays as it is. Put it back, or deploy ${user.name} without it.`,
  );
}

/** The official image that compiles the same version of Caddy as `image` has. */
function builderOf(image: string): string {
  const { repo } = parseImageName(image);
  const version = repo === 'caddy' ? /:(2[\d.]*)(-alpine)?(@|$)/.exec(image)?.[1] : undefined;
  return `caddy:${version ?? 2}-builder`;
}

export function proxyDockerfile({
  plugins,
  image = 'caddy:2',
  builder = builderOf(image),
}: {
  plugins: string[];
  image?: string;
  builder?: string;
}): string {
  const known = Object.entries(PLUGINS).flatMap(([name, plugin]) => (plugins.includes(name) ? [plugin] : []));
  // A version that the user names comes last, and so replaces the pinned one.
  const versions = new Map([
    ...known.map(({ source, version }): [string, string] => [source, version]),
    ...plugins.filter((each) => each.includes('@')).map((each) => each.split('@') as [string, string]),
  ]);
  const modules = [...versions].map(([source, version]) => `--with ${source}@${version}`).sort();
  const checks = known.map(({ module }) => `caddy list-modules | grep -Fx ${module}`);
  return [
    `FROM ${builder} AS builder`,
    ['RUN xcaddy build --output /usr/bin/caddy', ...modules].join(' \\\n    '),
    '',
    `FROM ${image}`,
    'COPY --from=builder /usr/bin/caddy /usr/bin/caddy',
    ['RUN caddy version', ...checks].join(' \\\n    && '),
  ].join('\n');
}
