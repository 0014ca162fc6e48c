import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { generateIdentity, identityToRecipient } from 'age-encryption';
import { type Files, writeFiles } from './repo.js';

export const newAgeKey = generateIdentity;

/** Runs the real sops in a folder of these files, with none of the user's keys or settings. */
export async function sops(args: string[], files: Files, key = ''): Promise<Buffer> {
  const cwd = mkdtempSync(join(tmpdir(), 'davit-test-'));
  try {
    writeFiles(cwd, files);
    const env = {
      PATH: process.env.PATH,
      HOME: cwd,
      SOPS_DISABLE_VERSION_CHECK: '1',
      ...(key && { SOPS_AGE_KEY: key }),
    };
    return (await promisify(execFile)('sops', args, { cwd, env, encoding: 'buffer', maxBuffer: 2 ** 27 })).stdout;
  } finally {
    rmSync(cwd, { recursive: true });
  }
}

/** The file as sops encrypts it for these age keys. The name picks the format. */
export async function sopsFile(name: string, content: Files[string], keys: string[], ...flags: string[]) {
  const recipients = await Promise.all(keys.map((key) => identityToRecipient(key)));
  return sops([...flags, '--age', recipients.join(), '--encrypt', name], { [name]: content });
}
