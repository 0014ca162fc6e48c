import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { presetNames, unknownPreset } from '../../config/presets.js';
import { DavitError } from '../../errors/failure.js';
import { toLabel } from '../../names/label.js';
import { folderFiles } from '../../project/folder-files.js';
import { COMPOSE_NAMES } from '../../project/inputs.js';
import { type ScaffoldOptions, scaffold } from '../../project/scaffold.js';
import { print } from '../output.js';

export async function newApp(folder: string, options: Partial<ScaffoldOptions> & { config: string }): Promise<void> {
  const existing = COMPOSE_NAMES.map((name) => join(folder, name)).find(existsSync);
  if (existing)
    throw new DavitError(`${existing} exists, and davit deploys it as it is. Try \`davit validate ${folder}\`.`);
  const presets = presetNames(dirname(options.config));
  if (options.preset && !presets.includes(options.preset)) throw new DavitError(unknownPreset(options.preset, presets));
  if (options.image) mkdirSync(folder, { recursive: true });
  if (!existsSync(folder)) throw new DavitError(`There is no folder ${folder}. Check the path, or pass --image.`);
  const host = options.host ?? toLabel(basename(resolve(folder)));
  const text = await scaffold(folderFiles(folder), { ...options, host });
  const path = join(folder, 'compose.yaml');
  writeFileSync(path, text, { flag: 'wx' });
  print(`Wrote ${path}:\n\n${text}\nCommit and push it, and list the repo under sources in davit.yaml.`);
}
