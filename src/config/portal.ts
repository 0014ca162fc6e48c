import { inZone } from '../names/host.js';
import type { Mistake } from './check.js';
import type { ProfileSettings } from './schema/profile.js';
import { hostname } from './schema/values.js';

/** caddy-security adds a user of this name to every store. */
const BUILT_IN_USER = 'webadmin';

/** caddy-security needs an address for each user, and takes it in place of the name. */
export function portalEmail(name: string, domain: string): string {
  return name.includes('@') ? name : `${name}@${domain}`;
}

function nameFault(name: string, earlier: string[], domain: string): string | undefined {
  const address = (each: string): string => portalEmail(each, domain).toLowerCase();
  const twin = earlier.find((other) => address(other) === address(name));
  const host = name.slice(name.indexOf('@') + 1);
  if (name.length < 3 || name.length > 50) return 'needs a name of 3 to 50 characters. Rename it.';
  if (name.includes('@') && (name.length < 6 || !hostname.safeParse(host).success))
    return 'has an @, so it must be an address such as ann@example.com. Rename it.';
  if (name.toLowerCase() === BUILT_IN_USER) return 'has a name that the portal keeps for itself. Rename it.';
  return twin && `and "${twin}" are one user to the portal, ${address(name)}. Rename one.`;
}

function isUnder(host: string, domain: string): boolean {
  return !host.includes('.') || inZone(host, domain);
}

/** Why no one could log in to a site that has these hosts. */
export function loginFault(hosts: string[], { portal, domain }: ProfileSettings): string | undefined {
  if (!portal) return `${hosts[0]} uses portal. Add a portal to the profile.`;
  if (hosts.some((host) => isUnder(host, domain))) return undefined;
  return `${hosts[0]} uses portal, whose login cookie reaches only hosts under ${domain}. Move it there, or use basic_auth or forward_auth.`;
}

/** What would keep Caddy from loading its config, or every login from working. */
export function portalMistakes(settings: ProfileSettings): Mistake[] {
  const { portal, domain, external } = settings;
  const mistakes: Mistake[] = [];
  const names = Object.keys(portal?.users ?? {});
  for (const [index, name] of names.entries()) {
    const fault = nameFault(name, names.slice(0, index), domain);
    if (fault) mistakes.push({ path: ['portal', 'users', name], message: `The portal's user "${name}" ${fault}` });
  }
  if (portal && !isUnder(portal.host, domain)) {
    const message = `${portal.host} cannot set a login cookie for ${domain}. Give the portal a host under that domain.`;
    mistakes.push({ path: ['portal', 'host'], message });
  }
  for (const [index, entry] of external.entries()) {
    const message = entry.enabled && entry.portal && loginFault([entry.site ?? entry.name, ...entry.aliases], settings);
    if (message) mistakes.push({ path: ['external', index, 'portal'], message });
  }
  return mistakes;
}
