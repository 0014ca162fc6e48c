import { isIP } from 'node:net';
import { urlPath } from '../../config/schema/site.js';
import { hostname } from '../../config/schema/values.js';

export const EVERY_PATH = '/*';

/** The requests that a route asks for. */
export interface Place {
  /** Without one, any host. */
  host?: string;
  /** As in a site: exact, or a prefix that ends in `*`. */
  path: string;
  /** Of two routes that match, the higher one answers. */
  priority: number;
}

/** Whether `wide` matches every path that `narrow` does. Caddy ignores case. */
export function covers(wide: string, narrow: string): boolean {
  const [outer, inner] = [wide.toLowerCase(), narrow.toLowerCase()];
  return outer.endsWith('*') ? inner.startsWith(outer.slice(0, -1)) : outer === inner;
}

export function overlap(a: Place, b: Place): boolean {
  return (!a.host || !b.host || a.host === b.host) && (covers(a.path, b.path) || covers(b.path, a.path));
}

/** A name without a dot is none: a site would put it under the profile's domain, where the label did not. */
export function isFullHost(host: string): boolean {
  return hostname.safeParse(host).success && host.includes('.') && !isIP(host);
}

/** Caddy decodes and cleans a path before it compares, so one that is not clean would match other requests there. */
export function isPlainPath(path: string): boolean {
  return urlPath.safeParse(path).success && !/%|\/\/|\/\.\.?(\/|\*|$)/.test(path);
}
