import { check } from '../config/check.js';
import { presetMistakes, withPreset } from '../config/presets.js';
import { appSchema } from '../config/schema/app.js';
import type { Problem } from '../errors/problem.js';
import { isRecord, type KeyPath, mapStrings } from '../formats/data.js';
import type { YamlFile } from '../formats/yaml-file.js';
import type { ConfigCall } from '../project/config-call.js';
import { mend } from '../project/diagnose.js';
import type { ProjectInputs } from '../project/inputs.js';
import type { ProjectRequest } from '../project/request.js';
import { unknownService } from '../project/sites.js';

const PARTIAL =
  'Docker Compose is not installed here, so only the syntax, keys, required variables and x-davit were checked. Install the docker-compose-plugin package for the rest.';

function settingsProblems(file: YamlFile, services: string[], configFolder?: string): Problem[] {
  const written = isRecord(file.data) ? (file.data['x-davit'] ?? {}) : {};
  const sites = isRecord(written) && Array.isArray(written.sites) ? written.sites : undefined;
  const settings = sites ? { ...written, sites: sites.map((site) => withPreset(site, configFolder)) } : written;
  const { mistakes } = check(appSchema, settings);
  // Only Compose knows what a variable becomes.
  const variable = new Set<string>();
  mapStrings(settings, (text, path: KeyPath) => {
    const namesService = path[0] === 'sites' && path.at(-1) === 'service' && typeof path.at(-2) === 'number';
    if (text.includes('$')) variable.add(path.join());
    else if (namesService && !services.includes(text)) mistakes.push({ path, message: unknownService(text, services) });
    return text;
  });
  const presets = presetMistakes(sites ?? [], configFolder);
  return [...mistakes, ...presets]
    .filter(({ path }) => !variable.has(path.join()))
    .map((mistake) => {
      // Without davit.yaml at hand, the preset may be one of the user's own.
      const severity = presets.includes(mistake) && !configFolder ? 'warning' : 'error';
      return file.problem(severity, ['x-davit', ...mistake.path], mistake.message);
    });
}

/** What `davit validate` can still tell on a machine with no Docker tools at all. */
export function problemsWithoutCompose(call: ConfigCall, inputs: ProjectInputs, request: ProjectRequest): Problem[] {
  const services = inputs.yaml.flatMap(({ data }) =>
    isRecord(data) && isRecord(data.services) ? Object.keys(data.services) : [],
  );
  return [
    { severity: 'warning', file: inputs.roots[0] ?? '', line: 1, message: PARTIAL },
    ...mend(call, inputs, request.app).problems,
    ...inputs.yaml.flatMap((file) => settingsProblems(file, services, request.configFolder)),
  ];
}
