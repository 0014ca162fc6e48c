import type * as z from 'zod';
import { Invalid, type Problem } from '../errors/problem.js';
import { isRecord, type KeyPath, mapStrings } from '../formats/data.js';
import type { YamlFile } from '../formats/yaml-file.js';
import { problemIn } from '../formats/yaml-file.js';
import { check } from './check.js';

export type Environment = Record<string, string | undefined>;

function merge(base: unknown, over: unknown): unknown {
  if (!isRecord(base) || !isRecord(over)) return over;
  const merged = Object.entries(over).map(([key, value]) => [key, merge(base[key], value)]);
  return { ...base, ...Object.fromEntries(merged) };
}

/** Merges `files` in order, fills in `${VAR}` and checks the result. Values are filled in after parsing, so they stay text. */
export function parseSettings<T extends z.ZodType>(
  schema: T,
  files: YamlFile[],
  environment: Environment,
  expand: (data: unknown) => unknown = (data) => data,
): z.output<T> {
  const unset = new Map<string, Problem>();
  const fill = (text: string, path: KeyPath): string =>
    text.replace(/\$\$(?=\{)|\$\{(\w+)(?::-([^}]*))?\}/g, (_match, name?: string, fallback?: string) => {
      const value = name ? environment[name] || fallback : '$';
      const message = `\${${name}} is not set. Put ${name}=… in the .env file beside davit.yaml, or in the environment.`;
      if (value === undefined) unset.set(path.join(), problemIn(files, 'error', path, message));
      return value ?? '';
    });
  const { data, mistakes } = check(
    schema,
    expand(mapStrings(files.map((file): unknown => file.data ?? {}).reduce(merge), fill)),
  );
  const others = mistakes.filter(({ path }) => !unset.has(path.join()));
  const problems = [...unset.values(), ...others.map(({ path, message }) => problemIn(files, 'error', path, message))];
  if (problems.length > 0 || data === undefined) throw new Invalid(problems.sort((a, b) => a.line - b.line));
  return data;
}
