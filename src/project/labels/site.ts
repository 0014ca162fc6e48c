import { isDeepStrictEqual as same } from 'node:util';
import { unique } from '../../lists.js';
import type { LabelRoute, Target } from './findings.js';
import { covers, EVERY_PATH } from './place.js';

type Options = LabelRoute['options'];

/** A site as a user would write it, with no default filled in. */
export type WrittenSite = Partial<Target> &
  Options & { host: string; aliases?: string[]; routes?: (Target & { path: string })[] };

/** The routes of one host ask for something that one site cannot do. */
export class Clash extends Error {}

function within(routes: LabelRoute[]): [wide: LabelRoute, narrow: LabelRoute][] {
  return routes.flatMap((wide) =>
    routes
      .filter((narrow) => narrow !== wide && covers(wide.path, narrow.path))
      .map((narrow): [LabelRoute, LabelRoute] => [wide, narrow]),
  );
}

/** One route for each path. In a site the longest path wins, so the labels' priorities must agree with that. */
function distinct(routes: LabelRoute[]): LabelRoute[] {
  for (const [wide, narrow] of within(routes)) {
    if (same([wide.target, wide.options], [narrow.target, narrow.options])) continue;
    if (covers(narrow.path, wide.path)) throw new Clash(`two routes for ${wide.path} differ`);
    if (wide.priority >= narrow.priority)
      throw new Clash(
        `the route for ${wide.path} has priority over that for ${narrow.path}, and in a site the longer path wins`,
      );
  }
  return routes.filter((route) => route === routes.find(({ path }) => path.toLowerCase() === route.path.toLowerCase()));
}

function differ(key: string): Clash {
  return new Clash(`its paths differ in ${key}, in a way that one site cannot express`);
}

/** A site can ask for a password on a path, but cannot leave a path out. */
function passwordsByPath(routes: LabelRoute[]): Options['basic_auth'] {
  const loginsOf = ({ options }: LabelRoute): NonNullable<Options['basic_auth']> => options.basic_auth ?? [];
  const locked = routes.filter((route) => loginsOf(route).length > 0);
  for (const lock of locked) {
    if (loginsOf(lock).length > 1 || loginsOf(lock)[0]?.path) throw differ('basic_auth');
    for (const other of routes.filter((route) => !same(loginsOf(route), loginsOf(lock)))) {
      const takesOver = locked.includes(other) && other.path.length > lock.path.length;
      // A site's password for /a/* is also that for /a.
      const spills = locked.includes(other) && other.path !== EVERY_PATH && other.path.endsWith('/*');
      if ((covers(lock.path, other.path) && !takesOver) || (spills && covers(lock.path, other.path.slice(0, -2))))
        throw differ('basic_auth');
    }
  }
  return locked.flatMap((route) =>
    loginsOf(route).map(({ users }) => (route.path === EVERY_PATH ? { users } : { path: route.path, users })),
  );
}

/** A site can leave paths out of a login, but cannot ask for it again below them. */
function loginWithExceptions(routes: LabelRoute[]): Options['forward_auth'] {
  const open = routes.filter(({ options }) => !options.forward_auth);
  const closed = routes.filter(({ options }) => options.forward_auth);
  const login = closed[0]?.options.forward_auth;
  const fits = ({ path, options }: LabelRoute): boolean =>
    same(options.forward_auth, login) && !open.some((route) => covers(route.path, path));
  if (!login || !closed.every(fits)) throw differ('forward_auth');
  return { ...login, except: [...login.except, ...open.map(({ path }) => path)] };
}

/** A header that one path sets does little harm on the others. One that it removes may be their protection. */
function sharedHeaders(routes: LabelRoute[]): Options['headers'] {
  const all = Object.assign({}, ...routes.map(({ options }) => options.headers)) as NonNullable<Options['headers']>;
  const agrees = ({ options: { headers = {} } }: LabelRoute): boolean =>
    Object.entries(all).every(([name, value]) => (name in headers ? headers[name] === value : value !== null));
  if (!routes.every(agrees)) throw differ('headers');
  return all;
}

function sharedOption(key: keyof Options, routes: LabelRoute[]): unknown {
  const values = routes.map(({ options }) => options[key]);
  if (values.every((value) => same(value, values[0]))) return values[0];
  if (key === 'basic_auth') return passwordsByPath(routes);
  if (key === 'forward_auth') return loginWithExceptions(routes);
  if (key === 'headers') return sharedHeaders(routes);
  // Browsers keep HSTS for the whole host anyway.
  const [first, ...others] = values.filter((value) => value !== undefined);
  if (key === 'hsts' && first && others.every((value) => same(value, first))) return first;
  throw differ(key);
}

/** The site that serves these routes of one host, each with at least its own guards. */
export function siteOf(host: string, asked: LabelRoute[]): WrittenSite {
  const routes = distinct(asked);
  const keys = unique(routes.flatMap(({ options }) => Object.keys(options))) as (keyof Options)[];
  const below = routes.filter(({ path }) => path !== EVERY_PATH).map(({ path, target }) => ({ path, ...target }));
  return {
    host,
    ...routes.find(({ path }) => path === EVERY_PATH)?.target,
    ...(below.length > 0 && { routes: below }),
    ...Object.fromEntries(keys.map((key) => [key, sharedOption(key, routes)])),
  };
}

/** Hosts that serve the same become one site with aliases. */
export function withAliases(sites: WrittenSite[]): WrittenSite[] {
  const twins = ({ host: _host, ...rest }: WrittenSite): WrittenSite[] =>
    sites.filter(({ host: _other, ...others }) => same(others, rest));
  return sites.flatMap((site) => {
    const [first, ...others] = twins(site);
    const { host, ...rest } = site;
    if (first !== site) return [];
    return others.length > 0 ? { host, aliases: others.map((other) => other.host), ...rest } : site;
  });
}
