import { existsSync, statSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, relative, resolve } from 'node:path';
import { loadConfig, loadSecrets, profileNamed } from '../../config/load.js';
import type { Profile } from '../../config/profiles.js';
import { scheduleWarnings } from '../../config/schedules.js';
import { DavitError } from '../../errors/failure.js';
import { mask } from '../../errors/mask.js';
import { formatProblem, Invalid, isError, type Problem } from '../../errors/problem.js';
import { toLabel } from '../../names/label.js';
import { folderFiles } from '../../project/folder-files.js';
import { COMPOSE_NAMES } from '../../project/inputs.js';
import type { ProjectRequest } from '../../project/request.js';
import { templateProblems } from '../../proxy/check/templates.js';
import { runtimeOf } from '../../runtime/pick.js';
import { loadProject } from '../../validation/load.js';
import { print, printJson } from '../output.js';

export interface ValidateOptions {
  config: string;
  json?: boolean;
  app?: string;
  profile?: string;
  composeProfile?: string[];
  restricted?: boolean;
}

const CONFIG_NAME = /(^|\.)davit\.ya?ml$/;

async function configProblems(file: string): Promise<Problem[]> {
  const templates = templateProblems(dirname(resolve(file)));
  try {
    const warnings = scheduleWarnings(loadConfig(file));
    return [
      ...warnings.map((message): Problem => ({ severity: 'warning', file: resolve(file), line: 1, message })),
      ...templates,
    ];
  } catch (error) {
    if (!(error instanceof Invalid)) throw error;
    return [...error.problems, ...templates];
  }
}

/** What a deploy would add from the agent's folder, where there is one at hand. */
export function agentInputs(app: string, options: { config: string }, profile?: Profile): Partial<ProjectRequest> {
  if (!existsSync(options.config) && !profile) return {};
  const folder = dirname(resolve(options.config));
  return {
    configFolder: folder,
    secrets: loadSecrets({ folder }, app, profile?.name),
    variables: profile?.variables,
    override: profile?.compose_override,
  };
}

async function appProblems(folder: string, file: string | undefined, options: ValidateOptions): Promise<Problem[]> {
  const app = options.app ?? toLabel(basename(folder));
  const files = folderFiles(folder);
  // The file that Compose would pick anyway brings its override file along, as in a deploy.
  const picked = COMPOSE_NAMES.find(files.exists);
  const profile = options.profile ? profileNamed(loadConfig(options.config), options.profile) : undefined;
  const request = {
    app,
    folder: '.',
    files,
    trusted: !options.restricted,
    composeFiles: file && file !== picked ? [file] : undefined,
    composeProfiles: options.composeProfile,
    ...agentInputs(app, options, profile),
  };
  return (await loadProject(request, runtimeOf(profile).rules)).problems;
}

function configIn(folder: string): string | undefined {
  const has = (name: string): boolean => existsSync(join(folder, name));
  return [...COMPOSE_NAMES, 'Dockerfile'].some(has) ? undefined : ['davit.yaml', 'davit.yml'].find(has);
}

/** The problems of an app or of the agent's config, with each file named from `folder`. */
async function problemsAt(path: string, options: ValidateOptions): Promise<{ folder: string; problems: Problem[] }> {
  const isFolder = existsSync(path) && statSync(path).isDirectory();
  const folder = isFolder ? path : dirname(path);
  const file = isFolder ? configIn(path) : basename(path);
  const find = async (): Promise<Problem[]> => {
    if (!existsSync(path)) throw new DavitError('There is no such file or folder. Check the path.');
    if (file && CONFIG_NAME.test(file)) return configProblems(join(folder, file));
    // A profile is checked with the config that it belongs to.
    const owner = file && basename(resolve(folder)) === 'profiles' && configIn(join(folder, '..'));
    if (owner) return configProblems(resolve(folder, '..', owner));
    return appProblems(resolve(folder), file, options);
  };
  const problems = await find().catch((error): Problem[] => {
    if (error instanceof Invalid) return error.problems;
    if (!(error instanceof DavitError)) throw error;
    return [{ severity: 'error', file: file ?? '.', line: 1, message: error.message }];
  });
  const named = (name: string): string => (isAbsolute(name) ? relative(folder, name) : name);
  return {
    folder,
    problems: problems.map((each) => ({ ...each, file: named(each.file), message: mask(each.message) })),
  };
}

function count(amount: number, noun: string): string {
  return `${amount || 'no'} ${noun}${amount === 1 ? '' : 's'}`;
}

export async function validate(path: string, options: ValidateOptions): Promise<void> {
  const { folder, problems } = await problemsAt(path, options);
  const errors = problems.filter(isError).length;
  if (errors > 0) process.exitCode = 1;
  if (options.json) return printJson({ ok: errors === 0, problems });
  for (const problem of problems)
    print(formatProblem({ ...problem, file: join(folder, problem.file) }), isError(problem) ? 'red' : undefined);
  print(`${path}: ${count(errors, 'error')}, ${count(problems.length - errors, 'warning')}.`, errors ? 'red' : 'green');
}
