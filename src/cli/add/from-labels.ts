import { existsSync, statSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { loadConfig, profileNamed } from '../../config/load.js';
import type { Profile } from '../../config/profiles.js';
import { DavitError } from '../../errors/failure.js';
import { formatProblem, Invalid } from '../../errors/problem.js';
import { toLabel } from '../../names/label.js';
import { folderFiles } from '../../project/folder-files.js';
import { readLabels } from '../../project/labels/read.js';
import { asSettings } from '../../project/labels/write.js';
import { loadProject } from '../../validation/load.js';
import { plain } from '../output.js';
import { agentInputs } from './validate.js';

interface Options {
  config: string;
  profile?: string;
}

function profileFor({ config, profile }: Options): Profile | undefined {
  if (profile) return profileNamed(loadConfig(config), profile);
  const profiles = existsSync(config) ? [...loadConfig(config).profiles.values()] : [];
  return profiles.length === 1 ? profiles[0] : undefined;
}

/** Standard output gets only the YAML, so that it can be appended to the Compose file. */
export async function printFromLabels(folder: string, options: Options): Promise<void> {
  if (!existsSync(folder) || !statSync(folder).isDirectory())
    throw new DavitError(`There is no folder ${folder}. Name the one that has the Compose file.`);
  const app = toLabel(basename(resolve(folder)));
  const profile = profileFor(options);
  const request = {
    app,
    folder: '.',
    files: folderFiles(folder),
    trusted: true,
    ...agentInputs(app, options, profile),
  };
  const { project, problems } = await loadProject(request, () => []);
  if (!project) {
    const errors = new Invalid(problems);
    throw errors.message
      ? errors
      : new DavitError('Reading labels needs Docker Compose. Install docker-compose-plugin.');
  }
  const { sites, labelled, withheld, notes } = readLabels(project, { middlewares: profile?.middlewares ?? {} });
  if (labelled.length + withheld.length === 0)
    throw new DavitError(
      'No service has labels for Traefik or caddy-docker-proxy, or VIRTUAL_HOST. Write x-davit.sites yourself.',
    );
  for (const problem of [...withheld, ...notes])
    console.error(plain(formatProblem({ ...problem, file: join(folder, problem.file) })));
  // The empty line ends the last one of a file that lacks its newline.
  process.stdout.write(`\n${asSettings(sites, project.inputs.variables, app)}`);
}
