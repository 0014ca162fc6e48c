import { createPrivateKey, X509Certificate } from 'node:crypto';
import { mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { createSecureContext } from 'node:tls';
import { DavitError, messageOf } from '../errors/failure.js';
import { readTextFile } from '../formats/text.js';
import { resolvePath } from '../names/path.js';

/** A chain with its key in one text, so that the two can only ever be replaced together. */
export interface Bundle {
  pem: string;
  names: string[];
  notBefore: number;
  notAfter: number;
}

function certificatesIn(text: string): string {
  const blocks = text.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [];
  if (blocks.length === 0) throw new Error('there is no PEM certificate in it');
  return blocks.map((block) => new X509Certificate(block).toString()).join('');
}

/** Throws unless the key is the certificate's, since Caddy would not start on such a pair. */
export function toBundle(chainText: string, keyText: string): Bundle {
  const cert = certificatesIn(chainText);
  const leaf = new X509Certificate(cert);
  if (/ENCRYPTED/.test(keyText)) throw new Error('the key has a passphrase');
  if (!/PRIVATE KEY-----/.test(keyText)) throw new Error('there is no PEM key');
  const key = createPrivateKey(keyText);
  if (!leaf.checkPrivateKey(key)) throw new Error('the key belongs to another certificate');
  const keyPem = key.export({ type: 'pkcs8', format: 'pem' }).toString();
  createSecureContext({ cert, key: keyPem });
  return {
    pem: cert + keyPem,
    names: [...(leaf.subjectAltName ?? '').matchAll(/DNS:([^,\s]+)/g)].map(([, name = '']) => name.toLowerCase()),
    notBefore: Date.parse(leaf.validFrom),
    notAfter: Date.parse(leaf.validTo),
  };
}

function mustRead(folder: string, path: string): string {
  const text = readTextFile(resolvePath(folder, path));
  if (text === undefined) throw new Error(`there is no ${resolvePath(folder, path)}`);
  return text;
}

export function readOwnBundle(
  folder: string,
  { cert_file, key_file }: { cert_file: string; key_file: string },
): Bundle {
  try {
    return toBundle(mustRead(folder, cert_file), mustRead(folder, key_file));
  } catch (error) {
    throw new DavitError(`Cannot use ${cert_file} with ${key_file}: ${messageOf(error)}. Check tls.certificates.`);
  }
}

export function readCaRoot(folder: string, path: string): string {
  try {
    return certificatesIn(mustRead(folder, path));
  } catch (error) {
    throw new DavitError(`Cannot use ${path}: ${messageOf(error)}. Check tls.ca_root.`);
  }
}

/** Replaces a file in one step, readable by davit's user alone. */
export function writeKeyFile(path: string, content: string): void {
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  rmSync(`${path}.new`, { force: true });
  writeFileSync(`${path}.new`, content, { mode: 0o600, flush: true });
  renameSync(`${path}.new`, path);
}
