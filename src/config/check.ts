import { closest, distance } from 'fastest-levenshtein';
import type { z } from 'zod';
import type { KeyPath } from './yaml-file.js';

export interface Mistake {
  path: KeyPath;
  message: string;
}

export function didYouMean(word: string, choices: string[]): string {
  const guess = choices.length > 0 ? closest(word.toLowerCase(), choices) : undefined;
  return guess && distance(word.toLowerCase(), guess) <= Math.max(2, word.length / 3)
    ? ` Did you mean "${guess}"?`
    : '';
}

export function unknownKey(key: string, choices: string[]): string {
  return `Unknown key "${key}".${didYouMean(key, choices) || ' Remove it, or check its indentation.'}`;
}

function explain(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.code === 'unrecognized_keys') {
    const choices = Object.keys((issue.inst as z.ZodObject).shape);
    return issue.keys.map((key) => unknownKey(key, choices)).join('\n');
  }
  return issue.code === 'invalid_type' && issue.input === undefined ? 'this key is required. Add it' : undefined;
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
    const [meant = []] = issue.errors.toSorted((a, b) => misfit(a) - misfit(b));
    return meant.flatMap((each) => flatten(each, path));
  }
  const name = path.findLast((key) => typeof key === 'string') ?? 'the file';
  return [{ path, message: `${name}: ${issue.message.replace(/^Invalid (input|option): /, '')}.` }];
}

/** Parses `value`, or says what is wrong with it, key by key. */
export function check<T extends z.ZodType>(schema: T, value: unknown): { data?: z.output<T>; mistakes: Mistake[] } {
  const result = schema.safeParse(value, { error: explain });
  if (result.success) return { data: result.data, mistakes: [] };
  return { mistakes: result.error.issues.flatMap((issue) => flatten(issue, [])) };
}
