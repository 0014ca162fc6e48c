import type { Profile } from '../config/profiles.js';
import { digest } from '../names/digest.js';

export interface ProxyNames {
  container: string;
  /** Caddy alone, with the published ports. */
  edge: string;
  /** For those whose own files name it, such as a tunnel. Format 1 had every service with a site on it. */
  shared: string;
  /** The start of each site network's name. It sorts before `shared`, so Docker looks a name up there first. */
  sitePrefix: string;
}

/** A root identifies a proxy, so that several can share an engine. */
export function proxyNames({ root }: Profile): ProxyNames {
  const base = root === '/srv/davit' ? 'davit' : `davit-${digest(root, 6)}`;
  return { container: `${base}-proxy`, edge: `${base}-edge`, shared: `${base}-proxy`, sitePrefix: `${base}-app-` };
}

export function isSiteNetwork(name: string, profile: Profile): boolean {
  return name.startsWith(proxyNames(profile).sitePrefix);
}

/** Whether the proxy may reach a container over this network. */
export function isProxyNetwork(name: string, profile: Profile): boolean {
  return name === proxyNames(profile).shared || isSiteNetwork(name, profile);
}
