import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { homedir } from 'node:os';
import { resolve } from 'node:path';
import type { z } from 'zod';
import { check } from './check.js';
import { codeOf, DavitError, Invalid, messageOf, type Problem } from './errors.js';
import { limits } from './limits.js';
import { decodeText } from './text.js';
import { isRecord, type KeyPath, mapStrings, YamlFile } from './yaml-file.js';

export type Environment = Record<string, string | undefined>;

/** Reads one byte past the limit at most, which is enough for `decodeText` to refuse a file of any size. */
export function readBounded(path: string): Buffer | undefined {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, 'r');
    // A pipe has no size.
    const buffer = Buffer.allocUnsafe(Math.min(fstatSync(descriptor).size || Infinity, limits.textFileBytes) + 1);
    let size = 0;
    for (let read = 1; read > 0 && size < buffer.length; size += read)
      read = readSync(descriptor, buffer, size, buffer.length - size, null);
    return Buffer.from(buffer.subarray(0, size));
  } catch (error) {
    if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR') return undefined;
    throw new DavitError(`Cannot read ${path}: ${messageOf(error)}`);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

export function readTextFile(path: string): string | undefined {
  const bytes = readBounded(path);
  return bytes && decodeText(bytes, path);
}

export function resolvePath(folder: string, path: string): string {
  return resolve(folder, path.replace(/^~(?=\/|$)/, homedir()));
}

function merge(base: unknown, over: unknown): unknown {
  if (!isRecord(base) || !isRecord(over)) return over;
  const merged = Object.entries(over).map(([key, value]) => [key, merge(base[key], value)]);
  return { ...base, ...Object.fromEntries(merged) };
}

/** The problem as found in whichever of `files` spells out most of `path`; the last one on a tie. */
export function problemIn(files: YamlFile[], severity: Problem['severity'], path: KeyPath, message: string): Problem {
  const best = files.reduce((a, b) => (b.locate(path).depth >= a.locate(path).depth ? b : a));
  return best.problem(severity, path, message);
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

export function readYamlFile(path: string): YamlFile | undefined {
  const text = readTextFile(path);
  return text === undefined ? undefined : new YamlFile(path, text);
}
