import { createHash, createHmac, timingSafeEqual } from 'node:crypto';

const PREFIX = 'payload=';
const [PERCENT, PLUS, SPACE, AMPERSAND] = [...Buffer.from('%+ &')];

/** Decodes the `payload` value of a form piece by piece. Forges send no other field. */
export function formDecoder(): (chunk: Buffer) => Buffer {
  let skip = PREFIX.length;
  let digits: string | undefined;
  let ended = false;
  return (chunk) => {
    const decoded = Buffer.allocUnsafe(chunk.length);
    let length = 0;
    for (let index = 0; index < chunk.length && !ended; index++) {
      const byte = chunk[index] as number;
      if (skip > 0) skip--;
      else if (digits === '') digits = String.fromCharCode(byte);
      else if (digits !== undefined)
        [decoded[length++], digits] = [Number.parseInt(digits + String.fromCharCode(byte), 16), undefined];
      else if (byte === PERCENT) digits = '';
      else if (byte === AMPERSAND) ended = true;
      else decoded[length++] = byte === PLUS ? (SPACE as number) : byte;
    }
    return decoded.subarray(0, length);
  };
}

/** Checks a signature against several secrets as the body streams by, so that an unsigned body need never be in memory. */
export class SignatureCheck {
  private readonly hashes: Map<string, ReturnType<typeof createHmac>>;

  constructor(secrets: string[]) {
    this.hashes = new Map(secrets.map((secret) => [secret, createHmac('sha256', secret)]));
  }

  update(chunk: Buffer): void {
    for (const hash of this.hashes.values()) hash.update(chunk);
  }

  /** The secret that made this signature, if one did. Every secret is tried, each in constant time. */
  signer(signature: string): string | undefined {
    return [...this.hashes].filter(([, hash]) => timingSafeEqual(hash.digest(), Buffer.from(signature, 'hex')))[0]?.[0];
  }
}

/** The secret that this token is, if any. Digests are compared, so that the time tells nothing of either. */
export function secretMatching(secrets: string[], token: string): string | undefined {
  const digestOf = (bytes: Buffer): Buffer => createHash('sha256').update(bytes).digest();
  // Node gives a header's bytes as Latin-1.
  const given = digestOf(Buffer.from(token, 'latin1'));
  return secrets.filter((secret) => timingSafeEqual(digestOf(Buffer.from(secret)), given))[0];
}
