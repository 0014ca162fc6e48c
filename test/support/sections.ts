import { profileSchema } from '../../src/config/schema/profile.js';
import { siteSchema } from '../../src/config/schema/site.js';
import { laneName, toSite, toUpstream } from '../../src/proxy/resolve.js';
import type { Route, Section } from '../../src/proxy/site.js';

export const profileOf = (settings: object = {}) => ({
  name: 'home',
  ...profileSchema.parse({ domain: 'home.test', tls: 'internal', ...settings }),
});

/** The section of an app with one site, as a deploy would describe it. */
export function sectionFor(app: string, written: object, profile = profileOf()): Section {
  const site = siteSchema.parse(written);
  const routes = [site, ...site.routes].map((target): Route => {
    const { service = 'web', port = 3000, php } = target;
    const upstream = toUpstream(target, { lane: laneName(app, service), service, port, replicas: 1, php });
    return {
      ...('path' in target && { path: target.path, strip_prefix: target.strip_prefix }),
      static: target.static && { ...target.static, link: `${app}/files` },
      upstreams: target.static && !php ? undefined : { blue: upstream, green: upstream },
    };
  });
  return { name: app, sites: [toSite(site, site.host ?? app, routes, profile)] };
}
