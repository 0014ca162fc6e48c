import { isUtf8 } from 'node:buffer';
import { conceal } from '../../errors/mask.js';
import { Invalid, type Problem } from '../../errors/problem.js';
import { assignmentsIn, unquote } from '../dotenv.js';
import { decodeText } from '../text.js';
import type { Decrypted } from './decrypt.js';
import { textOf } from './store.js';

export interface Variables {
  values: Record<string, string>;
  warnings: Problem[];
}

const NAME = /^[\w.-]+$/;
/** In double quotes: an escape, which is passed over. Then a variable, or another `$` that Compose would act on. */
const DOLLAR = /\\.|\$\{(\w+)\}|\$([A-Za-z_]\w*)|\$[${]/gs;

/**
 * Reads an env file as Compose would have before it was encrypted, but for two things that would change a secret which
 * was typed into `sops edit`: a `$` stays unless it names a variable above it, and SOPS's own `\n` needs no quotes.
 */
function readEnvFile(text: string, file: string, hasNewlineEscape: boolean): Variables {
  const values = new Map<string, string>();
  const warnings: Problem[] = [];
  for (const { line, name, quote, written } of assignmentsIn(text)) {
    const warn = (message: string): void => void warnings.push({ severity: 'warning', file, line, message });
    const newlines = (part: string): string => (hasNewlineEscape ? part.replaceAll('\\n', '\n') : part);
    if (name === undefined) {
      // Compose refuses such a line, as one with an open quote, so it can only be meant as it stands.
      const [, bareName, value = ''] = /^([\w.-]+)=(.*)/s.exec(written) ?? [];
      if (bareName) values.set(bareName, newlines(value));
      else warn('This line sets no variable. Write it as KEY=value.');
      continue;
    }
    let [value, done, kept] = ['', 0, false];
    const literal = (end?: number): string =>
      quote ? unquote(written.slice(done, end), quote) : newlines(written.slice(done, end));
    for (const { 0: found, 1: braced, 2: bare, index } of quote === "'" ? [] : written.matchAll(DOLLAR)) {
      const earlier = values.get(braced ?? bare ?? '');
      if (earlier !== undefined) [value, done] = [value + literal(index) + earlier, index + found.length];
      else kept ||= found.startsWith('$');
    }
    values.set(name, value + literal());
    if (kept)
      warn(`${name} keeps a $ that Compose would expand in a plain file. If that is right, put it in single quotes.`);
    if (!quote && newlines(written) !== written)
      warn(
        `${name} has a \\n, which SOPS takes for a line break. Put it in double quotes for that, or else in single.`,
      );
  }
  for (const [name, value] of values) if (!name.endsWith('_unencrypted')) conceal(value);
  return { values: Object.fromEntries(values), warnings };
}

/** The variables that a decrypted file sets. */
export function variablesOf({ format, content, values }: Decrypted, file: string): Variables {
  // To SOPS, a name such as app.env.enc is of no format.
  const isWrappedEnv = format === 'binary' && !/\.(ya?ml|json)\./.test(file);
  if (format === 'dotenv' || isWrappedEnv) return readEnvFile(decodeText(content, file), file, !isWrappedEnv);
  const named = [...values].filter(([name]) => NAME.test(name));
  const [binary] = named.find(([, { bytes }]) => !isUtf8(bytes) || bytes.includes(0)) ?? [];
  if (binary) {
    const message = `${binary} is not text, so it cannot be a variable. Move it to a file of its own, and mount that.`;
    throw new Invalid([{ severity: 'error', file, line: 1, message }]);
  }
  return { values: Object.fromEntries(named.map(([name, leaf]) => [name, textOf(leaf)])), warnings: [] };
}
