import { composeHomeOf, keysAt } from '../compose/keys.js';
import type { Model } from '../compose/model.js';
import { homesOf } from '../config/homes.js';
import { appSchema } from '../config/schema/app.js';
import { isError, type Problem } from '../errors/problem.js';
import { didYouMean, meant, unknownKey } from '../errors/suggest.js';
import { isRecord, type KeyPath } from '../formats/data.js';
import { formatDotenv } from '../formats/dotenv.js';
import type { YamlFile } from '../formats/yaml-file.js';
import { problemIn } from '../formats/yaml-file.js';
import { limits } from '../limits.js';
import { type ConfigCall, composeConfig } from './config-call.js';
import type { ProjectInputs } from './inputs.js';
import type { ProjectRequest } from './request.js';

const ENV_FAULT = /failed to (read|load) |^line \d+: |^Invalid template: /;

function homesInFile(key: string): string[] {
  return [composeHomeOf(key) ?? [], homesOf(key, appSchema)].flat().slice(0, 2);
}

/** Reports unknown keys, and returns the file with them corrected or dropped. */
function correctKeys(file: YamlFile, problems: Problem[]): unknown {
  const data = structuredClone(file.data);
  const correct = (mapping: unknown, at: KeyPath, place: string): void => {
    if (!isRecord(mapping)) return;
    const known = [...(keysAt(place)?.keys() ?? [])];
    for (const key of Object.keys(mapping).filter((each) => !known.includes(each) && !each.startsWith('x-'))) {
      if (problems.length < limits.problems)
        problems.push(file.problem('error', [...at, key], unknownKey(key, known, homesInFile(key))));
      const correction = meant(key, known);
      if (correction) mapping[correction] ??= mapping[key];
      delete mapping[key];
    }
  };
  const members = (key: string): [string, unknown][] =>
    Object.entries(isRecord(data) && isRecord(data[key]) ? data[key] : {});
  correct(data, [], '');
  for (const [name, service] of members('services')) {
    correct(service, ['services', name], 'services.*');
    for (const key of ['build', 'healthcheck', 'deploy', 'logging'] as const) {
      correct(isRecord(service) && service[key], ['services', name, key], `services.*.${key}`);
    }
  }
  for (const kind of ['networks', 'volumes'] as const) {
    for (const [name, resource] of members(kind)) correct(resource, [kind, name], `${kind}.*`);
  }
  return data;
}

/** Where each variable that `pattern` captures is used, outside comments. */
export function variableUses(
  files: YamlFile[],
  pattern: RegExp,
): { match: RegExpMatchArray; file: string; line: number }[] {
  return files.flatMap((file) =>
    file.text.split('\n').flatMap((text, index) => {
      const code = text.replace(/(^|\s)#.*/, '').replaceAll('$$', '');
      return [...code.matchAll(pattern)].map((match) => ({ match, file: file.name, line: index + 1 }));
    }),
  );
}

/** Finds the line that one of Compose's messages is about. */
function place(message: string, files: YamlFile[]): Problem {
  const dotted = /\b(?:services|networks|volumes|secrets|configs)(?:\.[\w-]+|\[[\w-]+\])+/.exec(message)?.[0];
  const property = /[Aa]dditional propert\w+ '?([\w.-]+)/.exec(message)?.[1];
  const service = /(?:service "?|cycle detected: )([\w.-]+)/.exec(message)?.[1];
  const cause = message
    .replace(/^(validating [^:]+|decoding failed[^:]+|\d+ error\(s\) decoding):[\s*]*/, '')
    .replace(/(: invalid compose project|\.)$/, '')
    .replace(/\s*\n\s*/g, ' ');
  const text =
    cause === 'empty compose file'
      ? 'The file defines nothing. Add services, or a static site under x-davit.'
      : `Compose says: ${cause}. Correct this setting.`;
  if (dotted) {
    const path = [...dotted.split(/[.[\]]+/).filter(Boolean), ...(property ? [property] : [])];
    return problemIn(
      files,
      'error',
      path.map((key) => (/^\d+$/.test(key) ? Number(key) : key)),
      text,
    );
  }
  if (service) return problemIn(files, 'error', ['services', service], text);
  const culprit = message.split(/: |\n/).at(-1)?.replaceAll('"', '') ?? '';
  const file = files.find((each) => culprit && each.text.includes(culprit));
  if (file)
    return { severity: 'error', file: file.name, line: file.lineAt(file.text.lastIndexOf(culprit)), message: text };
  return problemIn(files.slice(0, 1), 'error', ['services'], text);
}

function undefinedNames(model: Model, files: YamlFile[]): Problem[] {
  return Object.entries(model.services).flatMap(([name, service]) => {
    const volumes = (service.volumes ?? [])
      .filter((mount) => mount.type === 'volume')
      .flatMap((mount) => mount.source ?? []);
    const uses: [string, 'services' | 'volumes' | 'networks' | 'secrets' | 'configs', string[]][] = [
      [
        'depends_on',
        'services',
        Object.keys(service.depends_on ?? {}).filter((other) => service.depends_on?.[other]?.required !== false),
      ],
      ['volumes', 'volumes', volumes],
      ['networks', 'networks', Object.keys(service.networks ?? {})],
      ['secrets', 'secrets', (service.secrets ?? []).map((grant) => grant.source)],
      ['configs', 'configs', (service.configs ?? []).map((grant) => grant.source)],
    ];
    return uses.flatMap(([key, section, used]) => {
      // Compose leaves out of the model what no service uses, and that is where a misspelt name is.
      const written = files.flatMap(({ data }) => Object.keys(Object(data)[section] ?? {}));
      const defined = Object.keys(model[section] ?? {});
      const message = (other: string): string =>
        written.includes(other)
          ? `${name} uses "${other}", which is in a Compose profile that is not enabled. Add it to the source's compose_profiles.`
          : `${name} uses "${other}", which is not under the top-level ${section}.${didYouMean(other, written) || ' Add it there.'}`;
      return used
        .filter((other) => !defined.includes(other))
        .map((other) => problemIn(files, 'error', ['services', name, key, other], message(other)));
    });
  });
}

/** The faults that davit finds without Compose, and the call with those mended. */
export function mend(
  call: ConfigCall,
  inputs: ProjectInputs,
  app: string,
): { mended: ConfigCall; problems: Problem[] } {
  const problems: Problem[] = [];
  const texts = new Map(call.texts);
  for (const file of inputs.yaml) {
    const before = problems.length;
    const corrected = correctKeys(file, problems);
    if (problems.length > before) texts.set(file.name, JSON.stringify(corrected));
  }
  const standIns: Record<string, string> = {};
  for (const { match, file, line } of variableUses(inputs.yaml, /\$\{(\w+)(:?)\?([^}]{0,500})\}/g)) {
    const [, name = '', nonEmpty, hint] = match;
    if (nonEmpty ? inputs.variables[name] : name in inputs.variables) continue;
    const message = `The required variable ${name} is not set${hint ? ` (${hint})` : ''}. Set it in .env, or in secrets/${app}.env beside davit.yaml.`;
    problems.push({ severity: 'error', file, line, message });
    standIns[name] = '1';
  }
  return { mended: { ...call, texts, interpolation: call.interpolation + formatDotenv(standIns) }, problems };
}

/**
 * Compose stops at the first fault and gives no line. This finds the faults that it can by itself, mends them in a copy,
 * and asks again, so that one run reports them all.
 */
export async function diagnose(
  call: ConfigCall,
  inputs: ProjectInputs,
  request: ProjectRequest,
): Promise<{ model?: Model; problems: Problem[] }> {
  const { mended, problems } = mend(call, inputs, request.app);
  const strict = await composeConfig(mended, request);
  if (strict.model) return { model: strict.model, problems };
  if (/no such file/.test(strict.said) && inputs.problems.some(isError)) return { problems };
  const { model } = await composeConfig({ ...mended, flags: ['--no-consistency'] }, request);
  const said = strict.said.replace(/^time=.*\n?/gm, '').trim();
  // Compose quotes the faulty line of an env file, and that may be a secret.
  const aboutEnv = ENV_FAULT.test(said) ? inputs.envProblems() : [];
  const explained = [...aboutEnv, ...(model ? undefinedNames(model, inputs.yaml) : [])];
  // The rules that go on to read the model find a repeated container_name, and its line.
  const isExplained = explained.length > 0 || (model && /container name .* is already in use/.test(said));
  return { problems: [...problems, ...(isExplained ? explained : [place(said, inputs.yaml)])], model };
}
