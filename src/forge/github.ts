import type { Envelope } from './envelope.js';

export function github(header: (name: string) => string | undefined): Envelope | undefined {
  const signature = /^sha256=(.*)$/.exec(header('x-hub-signature-256') ?? '')?.[1];
  return signature
    ? { forge: 'github', event: header('x-github-event') ?? '', signature, signsPayload: false }
    : undefined;
}
