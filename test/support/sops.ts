import { createCipheriv, createHash, randomBytes } from 'node:crypto';
import { armor, Encrypter, generateIdentity, identityToRecipient } from 'age-encryption';
import { stringify } from 'yaml';

const MODIFIED = '2026-01-02T03:04:05Z';
/** What SOPS starts the MAC with under `mac_only_encrypted`. */
const SEED = Buffer.from('8a3fd2ad54ce66527b1034f3d147be0b0b975b3bf44f72c6fdadec8176f27d69', 'hex');

export const newAgeKey = generateIdentity;

/** Encrypts as SOPS documents it: each value under its path with AES-GCM, a MAC of all values, and the data key by age. */
export async function sopsFile(
  tree: object,
  format: 'dotenv' | 'yaml' | 'json',
  identities: string[],
  { macOnlyEncrypted = false } = {},
) {
  const key = randomBytes(32);
  const hash = createHash('sha512').update(macOnlyEncrypted ? SEED : '');
  const seal = (text: string, type: string, context: string) => {
    const iv = randomBytes(32);
    const cipher = createCipheriv('aes-256-gcm', key, iv).setAAD(Buffer.from(context));
    const data = Buffer.concat([cipher.update(text), cipher.final()]).toString('base64');
    return `ENC[AES256_GCM,data:${data},iv:${iv.toString('base64')},tag:${cipher.getAuthTag().toString('base64')},type:${type}]`;
  };
  const walk = (value: unknown, path: string): unknown => {
    if (value === null || value === '') return value;
    if (Array.isArray(value)) return value.map((item) => walk(item, path));
    if (typeof value === 'object')
      return Object.fromEntries(Object.entries(value).map(([name, item]) => [name, walk(item, `${path}${name}:`)]));
    const text = value === true ? 'True' : value === false ? 'False' : String(value);
    const clear = path.includes('_unencrypted:');
    if (!clear || !macOnlyEncrypted) hash.update(text);
    const type =
      { boolean: 'bool', number: Number.isInteger(value) ? 'int' : 'float' }[typeof value as string] ?? 'str';
    return clear ? value : seal(text, type, path);
  };
  const sealed = walk(tree, '') as object;
  const age = [];
  for (const identity of identities) {
    const [encrypter, recipient] = [new Encrypter(), await identityToRecipient(identity)];
    encrypter.addRecipient(recipient);
    age.push({ recipient, enc: armor.encode(await encrypter.encrypt(key)) });
  }
  const metadata = {
    lastmodified: MODIFIED,
    mac: seal(hash.digest('hex').toUpperCase(), 'str', MODIFIED),
    unencrypted_suffix: '_unencrypted',
    ...(macOnlyEncrypted && { mac_only_encrypted: true }),
    version: '3.10.2',
  };
  if (format === 'json') return JSON.stringify({ ...sealed, sops: { age, ...metadata } }, null, '\t');
  if (format === 'yaml')
    return stringify({ ...sealed, sops: { age, ...metadata } }, { lineWidth: 0 }).replace(MODIFIED, '"$&"');
  const own = [
    ...age.flatMap((entry, index) =>
      Object.entries(entry).map(([name, text]) => [`age__list_${index}__map_${name}`, text]),
    ),
    ...Object.entries(metadata),
  ];
  const pairs = [...Object.entries(sealed), ...own.map(([name, value]) => [`sops_${name}`, value])];
  return pairs.map(([name, value]) => `${name}=${String(value).replaceAll('\n', '\\n')}\n`).join('');
}
