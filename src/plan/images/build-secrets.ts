import { isUtf8 } from 'node:buffer';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Model } from '../../compose/model.js';
import { DavitError } from '../../errors/failure.js';
import { decryptSops, isSops } from '../../formats/sops/decrypt.js';
import { unique } from '../../lists.js';
import type { Revision } from '../revision.js';

/** Half of what Linux lets one variable hold. */
const VARIABLE_BYTES = 64 * 1024;

export interface BuildSecrets {
  secrets: NonNullable<Model['secrets']>;
  env: Record<string, string>;
}

async function contentOf({ project: { model, inputs, request } }: Revision, name: string): Promise<Buffer> {
  const { file, environment = '' } = model.secrets?.[name] ?? {};
  const value = file ? (await request.files.read([file]))[0] : inputs.variables[environment];
  if (value === undefined)
    throw new DavitError(`The build secret ${name} has no value. Provide ${file ?? environment}.`);
  if (typeof value === 'string') return Buffer.from(value);
  return file && request.ageKeyFile && isSops(value)
    ? (await decryptSops(value, file, request.ageKeyFile)).content
    : value;
}

/**
 * Build secrets travel in the environment, since some are on the server or in no file at all. One that a variable cannot
 * hold, such as a keystore, lies in a private folder for as long as `build` runs.
 */
export async function withBuildSecrets(
  revision: Revision,
  build: (given: BuildSecrets) => Promise<void>,
): Promise<void> {
  const { config, target, project } = revision;
  const folder = join(config.data_dir, 'build-secrets', target.profile, target.app);
  const grants = Object.values(project.model.services).flatMap((service) => service.build?.secrets ?? []);
  const given: BuildSecrets = { secrets: {}, env: {} };
  try {
    for (const [index, name] of unique(grants.map(({ source }) => source)).entries()) {
      const [content, variable] = [await contentOf(revision, name), `DAVIT_SECRET_${index}`];
      if (isUtf8(content) && !content.includes(0) && content.length <= VARIABLE_BYTES) {
        given.secrets[name] = { environment: variable };
        given.env[variable] = content.toString();
      } else {
        mkdirSync(folder, { recursive: true, mode: 0o700 });
        writeFileSync(join(folder, variable), content, { mode: 0o600 });
        given.secrets[name] = { file: join(folder, variable) };
      }
    }
    await build(given);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
