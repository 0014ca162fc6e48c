import { createDecipheriv, createHash } from 'node:crypto';
import { parse, stringify } from 'yaml';
import { DavitError } from '../errors/failure.js';
import { conceal } from '../errors/mask.js';
import { formatDotenv } from './dotenv.js';
import { readTextFile } from './text.js';

type Branch = Map<unknown, unknown>;

export interface Decrypted {
  /** The file as `sops decrypt` would print it. */
  text: string;
  /** Its top-level values, and the same as lines for Compose. */
  values: Record<string, string>;
  dotenv: string;
}

const SEALED = /^ENC\[AES256_GCM,data:(.*),iv:(.+),tag:(.+),type:(\w+)\]$/;
const MAC_ONLY_ENCRYPTED_SEED = createHash('sha256').update('sops').digest();
const COMMENT = Symbol('comment');

export function isSops(text: string): boolean {
  return /(^sops_mac=|\bmac"?: *"?)ENC\[AES256_GCM,/m.test(text);
}

function parseSops(text: string): { tree: Branch; metadata: Branch; stanzas: string[]; isDotenv: boolean } {
  if (/^sops_mac=/m.test(text)) {
    const pairs = [...text.matchAll(/^([^#=\n][^=\n]*)=(.*)$/gm)].map(
      ([, key = '', value = '']) => [key, value.replaceAll('\\n', '\n')] as const,
    );
    const own = pairs.filter(([key]) => key.startsWith('sops_'));
    return {
      tree: new Map(pairs.filter(([key]) => !key.startsWith('sops_'))),
      metadata: new Map(own.map(([key, value]) => [key.slice('sops_'.length), value])),
      stanzas: own.filter(([key]) => /age__list_\d+__map_enc$/.test(key)).map(([, value]) => value),
      isDotenv: true,
    };
  }
  const tree: Branch = parse(text, { mapAsMap: true, logLevel: 'error' });
  const metadata = tree.get('sops') as Branch;
  tree.delete('sops');
  const groups = [metadata, ...((metadata.get('key_groups') ?? []) as Branch[])];
  const stanzas = groups
    .flatMap((group) => (group.get('age') ?? []) as Branch[])
    .map((entry) => String(entry.get('enc')));
  return { tree, metadata, stanzas, isDotenv: false };
}

async function dataKey(stanzas: string[], file: string, keyFile: string): Promise<Buffer> {
  const identities = readTextFile(keyFile)?.match(/^AGE-SECRET-KEY-\S+/gm);
  if (!identities)
    throw new DavitError(`${file} is encrypted with SOPS. Put your age key in ${keyFile}, or set age_key_file.`);
  const { armor, Decrypter } = await import('age-encryption');
  const decrypter = new Decrypter();
  for (const identity of identities) {
    conceal(identity);
    try {
      decrypter.addIdentity(identity);
    } catch {
      throw new DavitError(`${keyFile} holds a damaged key. Copy the AGE-SECRET-KEY line again.`);
    }
  }
  for (const stanza of stanzas) {
    const key = await decrypter.decrypt(armor.decode(stanza)).catch(() => undefined);
    if (key) return Buffer.from(key);
  }
  throw new DavitError(`No key in ${keyFile} opens ${file}. Add its recipient with \`sops updatekeys\`.`);
}

function unseal(sealed: string, key: Buffer, context: string): { plain: Buffer; type: string } {
  const [, data = '', iv = '', tag = '', type = ''] = SEALED.exec(sealed) ?? [];
  const decipher = createDecipheriv('aes-256-gcm', key, Buffer.from(iv, 'base64'), { authTagLength: 16 });
  decipher.setAAD(Buffer.from(context)).setAuthTag(Buffer.from(tag, 'base64'));
  return { plain: Buffer.concat([decipher.update(Buffer.from(data, 'base64')), decipher.final()]), type };
}

/** Decrypts every value, and checks the MAC that covers them all, in order. */
function openTree(tree: Branch, metadata: Branch, key: Buffer): Branch {
  const onlyEncrypted = String(metadata.get('mac_only_encrypted')) === 'true';
  const hash = createHash('sha512').update(onlyEncrypted ? MAC_ONLY_ENCRYPTED_SEED : '');
  const open = (value: unknown, context: string): unknown => {
    if (value instanceof Map)
      return new Map([...value].map(([name, item]) => [name, open(item, `${context}${name}:`)]));
    if (Array.isArray(value)) return value.map((item) => open(item, context)).filter((item) => item !== COMMENT);
    if (typeof value !== 'string' || !SEALED.test(value)) {
      if (value !== null && !onlyEncrypted)
        hash.update(value === true ? 'True' : value === false ? 'False' : String(value));
      return value;
    }
    const { plain, type } = unseal(value, key, context);
    if (type === 'comment') return COMMENT;
    hash.update(plain);
    conceal(plain.toString());
    if (type === 'bool') return /^t/i.test(plain.toString());
    return type === 'int' || type === 'float' ? Number(plain.toString()) : plain.toString();
  };
  const opened = open(tree, '') as Branch;
  const mac = unseal(String(metadata.get('mac')), key, String(metadata.get('lastmodified'))).plain.toString();
  if (mac !== hash.digest('hex').toUpperCase()) throw new Error('MAC mismatch');
  return opened;
}

function print(tree: Branch, file: string, isDotenv: boolean): string {
  if (isDotenv) return [...tree].map(([key, value]) => `${key}=${String(value).replaceAll('\n', '\\n')}\n`).join('');
  if (/\.ya?ml$/.test(file)) return stringify(tree);
  // SOPS wraps any other kind of file as JSON with one key.
  if (!file.endsWith('.json') && tree.size === 1 && tree.has('data')) return String(tree.get('data'));
  return `${JSON.stringify(tree, (_key, value) => (value instanceof Map ? Object.fromEntries(value) : value), '\t')}\n`;
}

/** The age library opens the data key. The SOPS packages on npm skip the MAC, so the rest is done here. */
export async function decryptSops(text: string, file: string, keyFile: string): Promise<Decrypted> {
  try {
    const { tree, metadata, stanzas, isDotenv } = parseSops(text);
    const opened = openTree(tree, metadata, await dataKey(stanzas, file, keyFile));
    const flat = [...opened].filter(([name, value]) => /^[\w.-]+$/.test(String(name)) && typeof value !== 'object');
    const values = Object.fromEntries(flat.map(([name, value]) => [name, String(value)]));
    return { text: print(opened, file, isDotenv), values, dotenv: formatDotenv(values) };
  } catch (error) {
    if (error instanceof DavitError) throw error;
    throw new DavitError(
      `${file} fails its SOPS integrity check: it was changed without sops. Restore it, and edit it with \`sops\`.`,
    );
  }
}
