import type { Profile } from './profiles.js';
import { type TlsSettings, tlsSchema } from './schema/provisioning.js';

const LETS_ENCRYPT = 'https://acme-v02.api.letsencrypt.org/directory';
const LETS_ENCRYPT_STAGING = 'https://acme-staging-v02.api.letsencrypt.org/directory';

/** A profile's `tls` in its long form, with `ca` filled in for staging. There is none for `tls: none`. */
export function tlsOf({ tls }: Pick<Profile, 'tls'>): TlsSettings | undefined {
  if (tls === 'none') return undefined;
  if (typeof tls === 'string') return tlsSchema.parse({ issuer: tls });
  return tls.staging ? { ...tls, ca: LETS_ENCRYPT_STAGING } : tls;
}

/** Whether every certificate comes from Caddy's own CA, with no wildcard or file beside them. */
export function isAllInternal({ issuer, challenge, certificates }: TlsSettings): boolean {
  return issuer === 'internal' && challenge === 'http' && certificates.length === 0;
}

export function directoryOf(tls: TlsSettings): string {
  return tls.ca ?? LETS_ENCRYPT;
}
