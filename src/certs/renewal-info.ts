import { X509Certificate } from 'node:crypto';
import type { Bundle } from './bundle.js';

/** The object ID of the authority key identifier, in DER. */
const AUTHORITY_KEY = Buffer.from('0603551d23', 'hex');
const KEY_IDENTIFIER = 0x80;
const [SEQUENCE, OCTETS] = [0x30, 0x04];

/** What a CA has said about when to renew one certificate (RFC 9773). */
export interface RenewalAdvice {
  /** The certificate, as the CA names it. */
  id: string;
  askAt: number;
  window?: [start: number, end: number];
  renewAt?: number;
}

function authorityKeyIn(der: Buffer): Buffer | undefined {
  let at = der.indexOf(AUTHORITY_KEY);
  if (at < 0) return undefined;
  at += AUTHORITY_KEY.length;
  for (const tag of [OCTETS, SEQUENCE]) {
    const length = der[at + 1] ?? 0;
    if (der[at] !== tag) return undefined;
    at += 2 + (length > 0x7f ? length & 0x7f : 0);
  }
  return der[at] === KEY_IDENTIFIER ? der.subarray(at + 2, at + 2 + (der[at + 1] ?? 0)) : undefined;
}

/** The name by which a CA tells about a certificate's renewal. Node does not give its first half. */
export function renewalIdOf({ pem }: Bundle): string | undefined {
  const { raw, serialNumber } = new X509Certificate(pem);
  const digits = serialNumber.padStart(Math.ceil(serialNumber.length / 2) * 2, '0');
  // In DER, a positive integer whose first bit is set starts with a zero.
  const serial = Buffer.from(/^[89a-f]/i.test(digits) ? `00${digits}` : digits, 'hex');
  const authority = authorityKeyIn(raw);
  return authority && `${authority.toString('base64url')}.${serial.toString('base64url')}`;
}

/** A moment is drawn from the window once, so that asking often does not bring it forward. */
export function withWindow(advice: RenewalAdvice, window: RenewalAdvice['window']): RenewalAdvice {
  if (!window || window.join() === advice.window?.join()) return advice;
  return { ...advice, window, renewAt: window[0] + Math.random() * (window[1] - window[0]) };
}
