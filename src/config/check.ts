import type * as z from 'zod';
import { unknownKey } from '../errors/suggest.js';
import type { KeyPath } from '../formats/data.js';
import { homesOf } from './homes.js';

const KINDS: Record<string, string> = {
  string: 'text. Put the value in quotes',
  boolean: 'true or false',
  array: 'a list, such as [a, b]',
  object: 'keys with values, indented under it',
  record: 'keys with values, indented under it',
};

export interface Mistake {
  path: KeyPath;
  message: string;
}

function explain(issue: z.core.$ZodRawIssue, file: z.ZodType): string | undefined {
  if (issue.code === 'unrecognized_keys') {
    const choices = Object.keys((issue.inst as z.ZodObject).shape);
    return issue.keys.map((key) => unknownKey(key, choices, homesOf(key, file))).join('\n');
  }
  if (issue.code !== 'invalid_type') return undefined;
  if (issue.input === undefined) return 'this key is required. Add it';
  if (issue.input === null) return 'this key has no value. Give it one, or remove it';
  return `expected ${KINDS[issue.expected] ?? issue.expected}`;
}

function flatten(issue: z.core.$ZodIssue, parent: KeyPath): Mistake[] {
  const path = [...parent, ...issue.path];
  if (issue.code === 'unrecognized_keys') {
    const messages = issue.message.split('\n');
    return issue.keys.map((key, index) => ({ path: [...path, key], message: messages[index] ?? issue.message }));
  }
  if (issue.code === 'invalid_key') return issue.issues.flatMap((each) => flatten(each, path));
  if (issue.code === 'invalid_union' && issue.errors.length > 0) {
    // The form that the user meant is the one whose outer shape fits, with the fewest complaints.
    const misfit = (issues: z.core.$ZodIssue[]): number =>
      issues.length +
      (issues.some((each) => each.path.length === 0 && /^invalid_(type|value)$/.test(each.code)) ? 100 : 0);
    const [nearest = []] = issue.errors.toSorted((a, b) => misfit(a) - misfit(b));
    return nearest.flatMap((each) => flatten(each, path));
  }
  const name = path.findLast((key) => typeof key === 'string') ?? 'the file';
  return [{ path, message: `${name}: ${issue.message.replace(/^Invalid (input|option): /, '')}.` }];
}

/** Parses `value`, or says what is wrong with it, key by key. */
export function check<T extends z.ZodType>(schema: T, value: unknown): { data?: z.output<T>; mistakes: Mistake[] } {
  const result = schema.safeParse(value, { error: (issue) => explain(issue, schema) });
  if (result.success) return { data: result.data, mistakes: [] };
  return { mistakes: result.error.issues.flatMap((issue) => flatten(issue, [])) };
}
