export function inZone(name: string, zone: string | undefined): boolean {
  return !zone || name === zone || name.endsWith(`.${zone}`);
}

/** Browsers and curl take such a name for loopback, and ask no name server. */
export function isLocalhost(name: string): boolean {
  return inZone(name, 'localhost');
}

/** As in a certificate, `*` stands for exactly one label. */
export function coversHost(patterns: string[], host: string): boolean {
  return patterns.includes(host) || patterns.includes(host.replace(/^[^.]+/, '*'));
}

/** Splits `host`, `host:port`, `[::1]:port` or a bare IPv6 address. */
export function splitEndpoint(text: string, usualPort: number): { host: string; port: number } {
  const [, host = text, port] = /^\[(.*)\](?::(\d+))?$/.exec(text) ?? /^([^:]*):(\d+)$/.exec(text) ?? [];
  return { host, port: port ? Number(port) : usualPort };
}
