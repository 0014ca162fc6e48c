import type { Decrypter } from 'age-encryption';
import { DavitError } from '../../errors/failure.js';
import { conceal } from '../../errors/mask.js';
import { readTextFile } from '../text.js';
import { sshIdentity } from './ssh-identity.js';

const WRAPPED_KEY = /^(?:key_groups__list_(\d+)__map_)?([a-z_]+?)__list_\d+__map_enc$/;

async function decrypterFor(file: string, keyFile: string): Promise<Decrypter> {
  const text = readTextFile(keyFile) ?? '';
  const ageKeys = text.match(/^AGE-SECRET-KEY-\S+/gm) ?? [];
  const sshKeys = text.match(/^-----BEGIN [A-Z ]*PRIVATE KEY-----$[\s\S]*?^-----END .*/gm) ?? [];
  if (ageKeys.length + sshKeys.length === 0)
    throw new DavitError(`${file} is encrypted with SOPS. Put your age key in ${keyFile}, or set age_key_file.`);
  const decrypter = new (await import('age-encryption')).Decrypter();
  for (const key of ageKeys) {
    conceal(key);
    try {
      decrypter.addIdentity(key);
    } catch {
      throw new DavitError(`${keyFile} holds a damaged key. Copy the AGE-SECRET-KEY line again.`);
    }
  }
  for (const key of sshKeys) decrypter.addIdentity(await sshIdentity(key, keyFile));
  return decrypter;
}

/** The key of a file's values. With several key groups, each holds one share of it. */
export async function dataKey(metadata: Map<string, string>, file: string, keyFile: string): Promise<Buffer> {
  const wrapped = [...metadata].flatMap(([name, armored]) => {
    const [, group = '0', kind] = WRAPPED_KEY.exec(name) ?? [];
    return kind ? { group, kind, armored } : [];
  });
  if (wrapped[0] && !wrapped.some(({ kind }) => kind === 'age')) {
    throw new DavitError(
      `${file} is encrypted for ${wrapped[0].kind}, and davit opens SOPS files with age. Add an age recipient with \`sops updatekeys\`.`,
    );
  }
  const [decrypter, { armor }] = await Promise.all([decrypterFor(file, keyFile), import('age-encryption')]);
  const shares = new Map<string, Uint8Array>();
  for (const { group, armored } of wrapped.filter(({ kind }) => kind === 'age')) {
    const share = shares.get(group) ?? (await decrypter.decrypt(armor.decode(armored)).catch(() => undefined));
    if (share) shares.set(group, Uint8Array.from(share));
  }
  const [first] = shares.values();
  if (!first) throw new DavitError(`No key in ${keyFile} opens ${file}. Add its recipient with \`sops updatekeys\`.`);
  const groups = new Set(wrapped.map(({ group }) => group)).size;
  if (groups === 1) return Buffer.from(first);
  const needed = Number(metadata.get('shamir_threshold')) || groups;
  if (shares.size < needed) {
    throw new DavitError(
      `${file} needs keys of ${needed} of its ${groups} key groups, and ${keyFile} has keys of ${shares.size}. Add the others to it.`,
    );
  }
  const { combine } = await import('shamir-secret-sharing');
  return Buffer.from(await combine([...shares.values()]));
}
