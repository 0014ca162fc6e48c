import fc from 'fast-check';
import { hashOf, middleware, router } from './labels.js';

export const HOSTS = ['a.test', 'b.test'];
export const PATHS = ['/', '/a', '/ab', '/a/', '/a/b', '/a/b/c', '/c', '/c/d'];
export const EXPLAINED = { 'sso@file': { forward_auth: { app: 'authelia' } } };

const DEFINED = {
  ...middleware('al', { 'basicauth.users': `al:${hashOf('a')}` }),
  ...middleware('bo', { 'basicauth.users': `bo:${hashOf('b')}` }),
  ...middleware('lan', { 'ipallowlist.sourcerange': '10.0.0.0/8' }),
  ...middleware('both', { 'chain.middlewares': 'lan,al' }),
};

const anyRouter = fc.record({
  service: fc.constantFrom('one', 'two', 'three'),
  hosts: fc.subarray(HOSTS, { minLength: 1 }),
  matcher: fc.constantFrom('', 'Path', 'PathPrefix', 'PathPrefix'),
  path: fc.constantFrom('/', '/a', '/a/', '/a/b', '/c'),
  guard: fc.constantFrom(
    '',
    '',
    '',
    'al',
    'al',
    'bo',
    'lan',
    'both',
    'sso@file',
    'sso@file',
    'sso@file',
    'unknown@file',
  ),
  priority: fc.constantFrom(0, 0, 0, 0, 1, 500),
});
export type Router = typeof anyRouter extends fc.Arbitrary<infer T> ? T : never;
export const anyRouters = fc.array(anyRouter, { minLength: 1, maxLength: 4 });

export function ruleOf({ hosts, matcher, path }: Router) {
  const anyHost = `(${hosts.map((host) => `Host(\`${host}\`)`).join(' || ')})`;
  return matcher ? `${anyHost} && ${matcher}(\`${path}\`)` : anyHost;
}

export function servicesWith(routers: Router[]) {
  const services: Record<string, { labels: Record<string, string> }> = { shared: { labels: DEFINED } };
  for (const [index, each] of routers.entries()) {
    const options = {
      rule: ruleOf(each),
      priority: String(each.priority),
      ...(each.guard && { middlewares: each.guard }),
    };
    services[each.service] = { labels: { ...services[each.service]?.labels, ...router(`r${index}`, options) } };
  }
  return services;
}

/** The routers that Traefik may pick for a request: those of the highest priority, which by default is the rule's length. */
export function pickedByTraefik(routers: Router[], host: string, path: string) {
  const matching = routers.filter(
    (each) =>
      each.hosts.includes(host) &&
      (!each.matcher || (each.matcher === 'Path' ? path === each.path : path.startsWith(each.path))),
  );
  const rank = (each: Router) => each.priority || ruleOf(each).length;
  return matching.filter((each) => matching.every((other) => rank(other) <= rank(each)));
}
