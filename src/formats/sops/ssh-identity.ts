import {
  constants,
  createDecipheriv,
  createHash,
  createPrivateKey,
  createPublicKey,
  diffieHellman,
  hkdfSync,
  type KeyObject,
  privateDecrypt,
} from 'node:crypto';
import type { Identity, Stanza } from 'age-encryption';
import { DavitError } from '../../errors/failure.js';

const LABEL = 'age-encryption.org/v1/';
/** What stands before the 32 bytes of an X25519 key in DER. */
const X25519_PRIVATE = Buffer.from('302e020100300506032b656e04220420', 'hex');
const X25519_PUBLIC = Buffer.from('302a300506032b656e032100', 'hex');

function scalarKey(scalar: Buffer): KeyObject {
  return createPrivateKey({ key: Buffer.concat([X25519_PRIVATE, scalar]), format: 'der', type: 'pkcs8' });
}

function multiply(scalar: Buffer, point: Buffer): Buffer {
  const publicKey = createPublicKey({ key: Buffer.concat([X25519_PUBLIC, point]), format: 'der', type: 'spki' });
  return diffieHellman({ privateKey: scalarKey(scalar), publicKey });
}

function unwrapEd25519(key: KeyObject, wireKey: Buffer, { args, body }: Stanza): Buffer {
  const derive = (secret: Buffer, salt: Buffer): Buffer =>
    Buffer.from(hkdfSync('sha256', secret, salt, `${LABEL}ssh-ed25519`, 32));
  const seed = Buffer.from(key.export({ format: 'jwk' }).d ?? '', 'base64url');
  const scalar = createHash('sha512').update(seed).digest().subarray(0, 32);
  const ours = createPublicKey(scalarKey(scalar)).export({ format: 'der', type: 'spki' }).subarray(-32);
  const theirs = Buffer.from(args[2] ?? '', 'base64');
  const shared = multiply(derive(Buffer.alloc(0), wireKey), multiply(scalar, theirs));
  const wrapping = derive(shared, Buffer.concat([theirs, ours]));
  const decipher = createDecipheriv('chacha20-poly1305', wrapping, Buffer.alloc(12), { authTagLength: 16 });
  decipher.setAuthTag(body.subarray(-16));
  return Buffer.concat([decipher.update(body.subarray(0, -16)), decipher.final()]);
}

function unwrapRsa(key: KeyObject, { body }: Stanza): Buffer {
  const oaepLabel = Buffer.from(`${LABEL}ssh-rsa`);
  return privateDecrypt({ key, padding: constants.RSA_PKCS1_OAEP_PADDING, oaepHash: 'sha256', oaepLabel }, body);
}

/** An SSH private key as an age identity, which the age library for JavaScript leaves out. */
export async function sshIdentity(pem: string, keyFile: string): Promise<Identity> {
  const { utils } = (await import('ssh2')).default;
  const parsed = utils.parseKey(pem);
  if (parsed instanceof Error) {
    const fix = /passphrase/i.test(parsed.message)
      ? 'has a passphrase. Give davit a copy without one: ssh-keygen -p -N "" -f FILE.'
      : 'cannot be read. Copy it again, in the format that ssh-keygen writes.';
    throw new DavitError(`The SSH key in ${keyFile} ${fix}`);
  }
  const { type } = parsed;
  if (type !== 'ssh-ed25519' && type !== 'ssh-rsa')
    throw new DavitError(`The SSH key in ${keyFile} is of the type ${type}. age takes only Ed25519 and RSA keys.`);
  const [key, wireKey] = [createPrivateKey(parsed.getPrivatePEM()), parsed.getPublicSSH()];
  const tag = createHash('sha256').update(wireKey).digest().toString('base64', 0, 4).replace(/=+$/, '');
  return {
    unwrapFileKey: (stanzas) => {
      const own = stanzas.find(({ args }) => args[0] === type && args[1] === tag);
      if (!own) return null;
      return type === 'ssh-rsa' ? unwrapRsa(key, own) : unwrapEd25519(key, wireKey, own);
    },
  };
}
