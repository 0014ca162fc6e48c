import fc from 'fast-check';
import { expect, test } from 'vitest';
import type { Service } from '../../src/compose/model.js';
import type { SiteSpec } from '../../src/config/schema/site.js';
import { sitesFromLabels } from '../../src/project/labels/read.js';
import type { Project } from '../../src/project/project.js';
import { siteView } from '../../src/proxy/caddyfile/view.js';
import { toSite } from '../../src/proxy/resolve.js';
import { damagedText, fuzzing } from '../support/fuzz.js';
import { anyRouters, EXPLAINED, HOSTS, PATHS, pickedByTraefik, servicesWith } from '../support/label-stacks.js';
import { hashOf, middleware, projectWith, router } from '../support/labels.js';
import { profileOf } from '../support/sections.js';

const profile = profileOf({ middlewares: EXPLAINED });
const context = { middlewares: profile.middlewares, imagePorts: () => [80] };
/** Finding each warning's line would take most of the time. */
const at: Project['at'] = (severity, _path, message) => ({ severity, file: 'compose.yaml', line: 1, message });
const read = (services: Record<string, Service>) => sitesFromLabels({ ...projectWith(services), at }, context);
const matches = (path: string) => (pattern: string) =>
  pattern.endsWith('*') ? path.startsWith(pattern.slice(0, -1)) : path === pattern;

/** Who answers a request, and the guards that it meets, from what the templates are given. */
function served(sites: SiteSpec[], host: string, path: string) {
  const spec = sites.find((each) => [each.host, ...each.aliases].includes(host));
  if (!spec) return undefined;
  const site = toSite(
    spec,
    host,
    spec.routes.map((route) => ({ path: route.path })),
    profile,
  );
  const first = site.routes.find((route) => matches(path)(route.path ?? ''));
  const { service } = spec.routes.find((route) => route.path === first?.path) ?? spec;
  const passwords = siteView(site, profile, []).basic_auth as {
    paths: string[];
    except: string[];
    users: { name: string }[];
  }[];
  const guards = [
    ...passwords
      .filter(({ paths, except }) => paths.some(matches(path)) && !except.some(matches(path)))
      .map(({ users }) => users.map(({ name }) => name).join()),
    ...(spec.access?.join() === '10.0.0.0/8' ? ['lan'] : []),
    ...(spec.forward_auth && !spec.forward_auth.except.some(matches(path)) ? ['sso@file'] : []),
  ];
  return service ? { service, guards } : undefined;
}

test('a request goes where Traefik sends it, past every guard that it meets there, or nowhere and with a warning', () => {
  const seen = { guarded: 0, mixed: 0, withheld: 0 };
  const property = fc.property(anyRouters, (routers) => {
    const { sites, withheld } = read(servicesWith(routers));
    const isWithheld = (service: string) => withheld.some(({ message }) => message.startsWith(`${service} is not`));
    for (const [host, path] of HOSTS.flatMap((host) => PATHS.map((path) => [host, path]))) {
      const [answer, picked] = [served(sites, host, path), pickedByTraefik(routers, host, path)];
      if (picked.length === 0) expect(answer).toBeUndefined();
      for (const { service, guard } of picked) {
        const guards = guard === 'both' ? ['lan', 'al'] : guard ? [guard] : [];
        expect(answer).toEqual(isWithheld(service) ? undefined : { service, guards: expect.arrayContaining(guards) });
        if (guard) seen[answer ? 'guarded' : 'withheld']++;
      }
    }
    if (sites.some((site) => site.forward_auth?.except.length || site.basic_auth[0]?.path)) seen.mixed++;
  });
  fc.assert(property, fuzzing(1000));
  expect(Math.min(...Object.values(seen))).toBeGreaterThan(25);
});

test('damage to any value of a guarded service’s labels throws nothing, and never leaves it open', () => {
  const labels = {
    ...router('r', { rule: 'Host(`a.test`) && (PathPrefix(`/a`) || Path("/b"))', middlewares: 'c', priority: '5' }),
    ...middleware('c', { 'chain.middlewares': 'lan' }),
    ...middleware('lan', { 'ipallowlist.sourcerange': '10.0.0.0/8,fd00::/8' }),
    ...middleware('al', { 'basicauth.users': `al:${hashOf('a')}` }),
  };
  const damaged = fc.oneof(
    ...Object.entries(labels).map(([key, value]) => damagedText(value).map((text) => ({ [key]: text }))),
  );
  const property = fc.property(damaged, (change) => {
    const { sites, withheld } = read({ web: { labels: { ...labels, ...change } } });
    expect(sites.length > 0).toBe(withheld.length === 0);
    expect(sites.filter(({ access, basic_auth }) => !access && basic_auth.length === 0)).toEqual([]);
  });
  fc.assert(property, fuzzing(1000));
});
