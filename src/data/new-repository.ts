import { createCipheriv, createHash, randomBytes, scryptSync } from 'node:crypto';
import { poly1305 } from '@noble/ciphers/_poly1305.js';

// `restic init` picks a key that takes half a second and 60 MB to open, at every call. Checkpoints lie beside the data that
// they copy, and file modes protect both. So their repository is made here, as restic's design document describes it.

export const LOCAL_PASSWORD = 'davit';
const CHEAP_SCRYPT = { N: 16, r: 1, p: 1 };
/** Irreducible, of degree 53. */
const CHUNKER_POLYNOMIAL = '3da3358b4dc173';

function partsOf(key: Buffer): { encrypt: Buffer; k: Buffer; r: Buffer } {
  return { encrypt: key.subarray(0, 32), k: key.subarray(32, 48), r: key.subarray(48, 64) };
}

/** AES-256 in counter mode, with Poly1305-AES. */
function seal(key: Buffer, value: object): Buffer {
  const { encrypt, k, r } = partsOf(key);
  const nonce = randomBytes(16);
  const text = createCipheriv('aes-256-ctr', encrypt, nonce).update(JSON.stringify(value));
  const pad = createCipheriv('aes-128-ecb', k, null).update(nonce);
  return Buffer.concat([nonce, text, poly1305(text, Buffer.concat([r, pad]))]);
}

/** What decides how a repository cuts and encrypts data. */
export interface Identity {
  /** The key for AES, then `k` and `r` for Poly1305. */
  master: Buffer;
  config: { version: number; id: string; chunker_polynomial: string };
}

function newIdentity(): Identity {
  const config = { version: 2, id: randomBytes(32).toString('hex'), chunker_polynomial: CHUNKER_POLYNOMIAL };
  return { master: randomBytes(64), config };
}

/** A key file that `LOCAL_PASSWORD` opens at once, in base64. */
export function cheapKey(master: Buffer): { keyName: string; key: string } {
  const salt = randomBytes(64);
  const { encrypt, k, r } = partsOf(master);
  const keys = { mac: { k: k.toString('base64'), r: r.toString('base64') }, encrypt: encrypt.toString('base64') };
  const data = seal(scryptSync(LOCAL_PASSWORD, salt, 64, CHEAP_SCRYPT), keys).toString('base64');
  const key = JSON.stringify({
    created: new Date(),
    kdf: 'scrypt',
    ...CHEAP_SCRYPT,
    salt: salt.toString('base64'),
    data,
  });
  return { keyName: createHash('sha256').update(key).digest('hex'), key: Buffer.from(key).toString('base64') };
}

/** The two files of an empty restic repository, in base64. */
export function newRepository({ master, config }: Identity = newIdentity()): {
  config: string;
  keyName: string;
  key: string;
} {
  return { config: seal(master, config).toString('base64'), ...cheapKey(master) };
}
