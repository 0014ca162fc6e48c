import { NoCompose } from '../compose/cli.js';
import type { Model } from '../compose/model.js';
import { tieByName, variableFiles } from '../compose/model.js';
import { concealLikelySecret, mask } from '../errors/mask.js';
import { Invalid, isError, type Problem } from '../errors/problem.js';
import { isRecord } from '../formats/data.js';
import { problemIn } from '../formats/yaml-file.js';
import { composeConfig } from '../project/config-call.js';
import { diagnose, variableUses } from '../project/diagnose.js';
import { ProjectInputs } from '../project/inputs.js';
import { concealLabelHashes } from '../project/labels/read.js';
import type { Project } from '../project/project.js';
import type { ProjectRequest } from '../project/request.js';
import { readSettings } from '../project/settings.js';
import { siteProblems } from '../project/sites.js';
import { choreProblems, scheduleProblems } from './chores.js';
import { refusedKeys, unknownKeys } from './keys.js';
import { nameProblems } from './names.js';
import { likelyServed, restartWarnings } from './restarts.js';
import { restrictionProblems } from './restrict.js';
import { modelProblems } from './rules.js';
import { updateProblems } from './updates.js';
import { problemsWithoutCompose } from './without-compose.js';

function unsetVariables(said: string, inputs: ProjectInputs, app: string): Problem[] {
  const names = [...said.matchAll(/The \\?"(\w+)\\?" variable is not set/g)].map(([, name]) => name);
  return variableUses(inputs.yaml, /\$\{(\w+)\}|\$(\w+)/g).flatMap(({ match, file, line }) => {
    const name = match[1] ?? match[2];
    // The "name" would be most of the hash.
    const isInHash = /\$(2[aby]\$\d\d|apr1)\S*$/.test(match.input?.slice(0, match.index) ?? '');
    const message = isInHash
      ? 'Compose takes a part of this password hash for a variable. Write each $ in it as $$.'
      : `${name} is not set, so it is empty. Set it in .env or secrets/${app}.env, or write $$ for a literal $.`;
    return names.includes(name) ? { severity: 'warning' as const, file, line, message } : [];
  });
}

/** A password in an env file may be made of other variables, and only the model has the result. */
function concealEnvFileValues({ services }: Model, { envNames }: ProjectInputs): void {
  for (const [name, value] of Object.values(services).flatMap(({ environment = {} }) => Object.entries(environment)))
    if (envNames.has(name)) concealLikelySecret(name, String(value));
}

/** What one runtime has to say about a project. */
export type RuntimeRules = (project: Project) => Problem[];

async function load(request: ProjectRequest, rules: RuntimeRules, problems: Problem[]): Promise<Project | undefined> {
  const inputs = new ProjectInputs(request);
  await inputs.gather().finally(() => problems.push(...inputs.problems));
  const unreadable = inputs.roots.some((root) => !inputs.texts.has(root));
  // Compose would open the refused paths.
  if (unreadable || (!request.trusted && problems.some(isError))) return undefined;
  const named =
    inputs.variables.COMPOSE_PROJECT_NAME ||
    inputs.yaml.some(({ name, data }) => inputs.roots.includes(name) && isRecord(data) && data.name);
  const { texts, roots, interpolation, readsRemote } = inputs;
  const call = {
    texts,
    roots,
    interpolation,
    readsRemote,
    project: request.project ?? (named ? undefined : request.app),
  };
  const answer = await composeConfig(call, request).catch((error) => {
    if (!(error instanceof NoCompose) || request.server || !request.trusted) throw error;
    problems.push(...problemsWithoutCompose(call, inputs, request));
  });
  if (!answer) return undefined;
  const diagnosis = answer.model ? undefined : await diagnose(call, inputs, request);
  problems.push(...(diagnosis?.problems ?? []), ...unsetVariables(answer.said, inputs, request.app));
  const model = answer.model ?? diagnosis?.model;
  if (!model) return undefined;
  tieByName(model);
  concealEnvFileValues(model, inputs);
  concealLabelHashes(model);
  await inputs.lookUpInIncludes(variableFiles(model).map(({ variable }) => variable));
  const at: Project['at'] = (severity, path, message) => problemIn(inputs.yaml, severity, path, message);
  const read = readSettings({ request, inputs, model, at });
  const project = { request, inputs, model, at, settings: read.settings };
  problems.push(
    ...read.problems,
    ...siteProblems(project),
    ...choreProblems(project),
    ...scheduleProblems(project),
    ...refusedKeys(project),
    ...unknownKeys(project),
    ...nameProblems(project),
    ...modelProblems(project),
    // A release warns once its plan knows which services have a site.
    ...(request.server ? [] : restartWarnings(project, likelyServed(project))),
    ...updateProblems(project),
    ...rules(project),
    ...(request.trusted ? [] : restrictionProblems(project)),
  );
  return project;
}

/** Reads an app through Compose and checks it. `davit validate` and every deploy both come through here. */
export async function loadProject(
  request: ProjectRequest,
  rules: RuntimeRules,
): Promise<{ project?: Project; problems: Problem[] }> {
  const found: Problem[] = [];
  const project = await load(request, rules, found).catch((error) => {
    if (!(error instanceof Invalid)) throw error;
    found.push(...error.problems);
    return undefined;
  });
  const distinct = new Map(
    found.map((problem) => [JSON.stringify(problem), { ...problem, message: mask(problem.message) }]),
  );
  return { project, problems: [...distinct.values()].sort((a, b) => a.file.localeCompare(b.file) || a.line - b.line) };
}
