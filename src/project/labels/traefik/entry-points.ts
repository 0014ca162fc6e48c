import type { Model } from '../../../compose/model.js';

const PRIVATE_PART = /intern|intranet|private|local|vpn|tailscale|tailnet|wireguard|zerotier|admin|management/i;
const PRIVATE_WORD =
  /^((web|websecure|https?)?lan|lan(web|websecure|secure|https?)|int|priv|ts|wg|mgmt|traefik|metrics)$/i;
const MIDDLEWARES = /^(?:--|traefik_)entrypoints[._]([^.=]+)[._]http[._]middlewares[= ](.*)$/i;

export function soundsPrivate(name: string): boolean {
  return (
    PRIVATE_PART.test(name) || name.split(/[^a-zA-Z]+|(?<=[a-z])(?=[A-Z])/).some((word) => PRIVATE_WORD.test(word))
  );
}

export function soundsSecure(name: string): boolean {
  return /(?<!in|un)secure|https|443|tls|ssl/i.test(name);
}

/** What a Traefik in the same app puts before every router of these entry points. A router that names none is on all. */
export function entryPointMiddlewares(names: string[], { services }: Model): string[] {
  const settings = Object.values(services).flatMap(({ command, environment = {} }) => [
    ...(command ?? []).map((word, index, words) => (word.includes('=') ? word : `${word} ${words[index + 1]}`)),
    ...Object.entries(environment).map(([name, value]) => `${name}=${value}`),
  ]);
  return settings.flatMap((text) => {
    const [, entryPoint, list] = MIDDLEWARES.exec(text) ?? [];
    const applies = names.length === 0 || names.some((name) => name.toLowerCase() === entryPoint?.toLowerCase());
    return list && applies ? list.split(',').map((name) => name.trim()) : [];
  });
}
