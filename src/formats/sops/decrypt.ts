import { isUtf8 } from 'node:buffer';
import { createDecipheriv, createHash } from 'node:crypto';
import { DavitError } from '../../errors/failure.js';
import { conceal } from '../../errors/mask.js';
import { limits } from '../../limits.js';
import { encodingOf, tidyText } from '../text.js';
import { dataKey } from './data-key.js';
import { dotenvStore } from './dotenv-store.js';
import { iniStore } from './ini-store.js';
import { jsonStore } from './json-store.js';
import { type Leaf, type Opener, SEALED, type Store } from './store.js';
import { yamlStore } from './yaml-store.js';

export interface Decrypted {
  format: Store['format'];
  /** The file as `sops decrypt` gives it. */
  content: Buffer;
  /** The values at its top level. */
  values: Map<string, Leaf>;
}

const MAC = /(?:^(?<dotenv>sops_mac=)|^(?<ini>mac += )|\bmac["']?: *["']?)ENC\[AES256_GCM,/m;
const MAC_ONLY_ENCRYPTED_SEED = createHash('sha256').update('sops').digest();

function macIn(bytes: Buffer): RegExpExecArray | null {
  if (encodingOf(bytes) !== 'utf-8') return bytes.length > limits.sopsFileBytes ? null : MAC.exec(tidyText(bytes));
  // No value is encrypted after the MAC, unless a formatter has sorted the keys.
  const last = bytes.lastIndexOf('ENC[AES256_GCM,');
  const start = Math.max(0, last - limits.sopsFileBytes);
  return last < 0 ? null : MAC.exec(bytes.toString('latin1', start, last + 100));
}

export function isSops(bytes: Buffer): boolean {
  return !!macIn(bytes);
}

function refuseOver(limit: number, bytes: Buffer, file: string): void {
  if (bytes.length > limit)
    throw new DavitError(`${file} is encrypted with SOPS and larger than ${limit / 2 ** 20} MiB. Split it.`);
}

/** By the content, since `--input-type` makes a file of any format under any name. */
function storeOf(bytes: Buffer, file: string): Store {
  const { dotenv, ini } = macIn(bytes)?.groups ?? {};
  if (dotenv) return dotenvStore(bytes);
  if (ini) return iniStore(bytes);
  if (/^\s*\{/.test(bytes.toString('utf8', 0, 100))) return jsonStore(bytes, !/\.(json|ya?ml)$/.test(file));
  refuseOver(limits.sopsYamlBytes, bytes, file);
  return yamlStore(bytes);
}

function unseal(sealed: string, key: Buffer, context: string): Leaf {
  const [, data = '', iv = '', tag = '', type = ''] = SEALED.exec(sealed) ?? [];
  const decipher = createDecipheriv('aes-256-gcm', key, Buffer.from(iv, 'base64'), { authTagLength: 16 });
  decipher.setAAD(Buffer.from(context)).setAuthTag(Buffer.from(tag, 'base64'));
  const bytes = Buffer.concat([decipher.update(Buffer.from(data, 'base64')), decipher.final()]);
  return { type: (type === 'bytes' ? 'str' : type) as Leaf['type'], bytes };
}

/** Decrypts every value, and checks the MAC that covers them all, in order. */
function openStore({ format, metadata, open }: Store, key: Buffer): Decrypted {
  const onlyEncrypted = metadata.get('mac_only_encrypted') === 'true';
  const hash = createHash('sha512').update(onlyEncrypted ? MAC_ONLY_ENCRYPTED_SEED : '');
  const values: Decrypted['values'] = new Map();
  const value: Opener['value'] = (written, path, isItem) => {
    const text = written.bytes.toString('latin1');
    const sealed = SEALED.test(text);
    const leaf = sealed ? unseal(text, key, `${path.join(':')}:`) : written;
    if (leaf.type === 'comment') return leaf;
    if (sealed || !onlyEncrypted) hash.update(leaf.bytes);
    if (sealed && leaf.bytes.length <= limits.textFileBytes && isUtf8(leaf.bytes)) conceal(leaf.bytes.toString());
    if (path.length === 1 && !isItem) values.set(path.join(), leaf);
    return leaf;
  };
  const comment: Opener['comment'] = (sealed, paths) => {
    for (const path of SEALED.test(sealed) ? paths : []) {
      try {
        return unseal(sealed, key, `${path.join(':')}:`).bytes;
      } catch {
        // It belongs to another path. No MAC covers comments, so SOPS too leaves one that it cannot open.
      }
    }
    return undefined;
  };
  const content = open({ value, comment });
  const mac = unseal(metadata.get('mac') ?? '', key, metadata.get('lastmodified') ?? '').bytes.toString();
  if (mac !== hash.digest('hex').toUpperCase()) throw new Error('MAC mismatch');
  return { format, content, values };
}

/** The age library opens the data key. The SOPS packages on npm skip the MAC, so the rest is done here. */
export async function decryptSops(bytes: Buffer, file: string, keyFile: string): Promise<Decrypted> {
  refuseOver(limits.sopsFileBytes, bytes, file);
  // A byte-order mark or a carriage return may be part of what was encrypted, or an editor may have added it since.
  for (const reading of [() => bytes, () => Buffer.from(tidyText(bytes))]) {
    try {
      const store = storeOf(reading(), file);
      if (SEALED.test(store.metadata.get('mac') ?? ''))
        return openStore(store, await dataKey(store.metadata, file, keyFile));
    } catch (error) {
      if (error instanceof DavitError) throw error;
    }
  }
  throw new DavitError(
    `${file} fails its SOPS integrity check: it was changed without sops. Restore it, and edit it with \`sops\`.`,
  );
}
