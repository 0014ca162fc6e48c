import { checkServerIdentity, connect, type SecureContext } from 'node:tls';
import { causeOf, inert } from '../../errors/cause.js';
import { toList } from '../../lists.js';
import type { CertificateHealth } from '../model.js';

const DAY_MS = 864e5;

export const NO_CERTIFICATE = {
  issuer: null,
  not_before: null,
  not_after: null,
  days_left: null,
  name_matches: null,
  trusted: null,
};

export interface Endpoint {
  address: string;
  port: number;
  /** Default: the roots that Node trusts. */
  trust?: SecureContext;
  timeoutMs: number;
}

/** Renewal is due with a third of the lifetime left, so with a sixth left it has long been failing. */
export function nearsItsEnd(notBefore: number, notAfter: number, now: number): boolean {
  return notAfter - now < Math.min((notAfter - notBefore) / 6, 30 * DAY_MS);
}

function stateOf(from: number, to: number, nameMatches: boolean, trusted: boolean): CertificateHealth['state'] {
  if (!nameMatches) return 'wrong_name';
  if (to <= Date.now()) return 'expired';
  if (nearsItsEnd(from, to, Date.now())) return 'expiring';
  return trusted ? 'ok' : 'untrusted';
}

/** The certificate that a client asking for `host` is given. */
export function handshake(host: string, endpoint: Endpoint): Promise<Omit<CertificateHealth, 'profile'>> {
  const { address, port, trust, timeoutMs } = endpoint;
  return new Promise((resolve) => {
    const socket = connect({
      host: address,
      port,
      servername: host,
      secureContext: trust,
      rejectUnauthorized: false,
      // The name is checked below, so that `authorized` speaks of the chain alone.
      checkServerIdentity: () => undefined,
    });
    const timer = setTimeout(() => socket.destroy(new Error(`no handshake within ${timeoutMs / 1000} s`)), timeoutMs);
    socket.on('close', () => clearTimeout(timer));
    socket.on('error', (error) => {
      // This alert is how Caddy says that it has no certificate to offer.
      if (/alert internal error/.test(error.message)) resolve({ host, state: 'missing', ...NO_CERTIFICATE });
      else resolve({ host, state: 'unreachable', ...NO_CERTIFICATE, error: causeOf(error) });
    });
    socket.on('secureConnect', () => {
      const certificate = socket.getPeerCertificate();
      const [from, to] = [Date.parse(certificate.valid_from), Date.parse(certificate.valid_to)];
      if (Number.isNaN(from + to)) return void socket.destroy(new Error('its certificate cannot be read'));
      const nameMatches = !checkServerIdentity(host, certificate);
      const { O, CN } = certificate.issuer ?? {};
      resolve({
        host,
        state: stateOf(from, to, nameMatches, socket.authorized),
        issuer: inert([...toList(O), ...toList(CN)].join(' ')),
        not_before: new Date(from).toISOString(),
        not_after: new Date(to).toISOString(),
        days_left: Math.floor(((to - Date.now()) / DAY_MS) * 100) / 100,
        name_matches: nameMatches,
        trusted: socket.authorized,
        ...(socket.authorized ? {} : { error: String(socket.authorizationError) }),
      });
      socket.end();
    });
  });
}
