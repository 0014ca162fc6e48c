import { type Problem, refuseErrors } from '../errors/problem.js';

const ASSIGNMENT =
  /[ \t]*(?:export[ \t]+)?([\w.[\]-]+)[ \t]*[=:](?:[ \t]*(?:'([^']*)'|"((?:[^"\\]|\\.)*)")[ \t]*(?:#[^\n]*)?|(?![ \t]*['"])([^\n]*))(?:\n|$)/sy;
const ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t', '"': '"', '\\': '\\', $: '$' };

/** Reads KEY=value lines literally. Dotenv libraries expand `$` or skip bad lines, and either would change a secret. */
export function readDotenv(text: string, file: string): { values: Record<string, string>; problems: Problem[] } {
  const values: Record<string, string> = {};
  const problems: Problem[] = [];
  for (let offset = 0; offset < text.length; ) {
    ASSIGNMENT.lastIndex = offset;
    const match = ASSIGNMENT.exec(text);
    if (match) {
      const [whole, key = '', single, double, bare = ''] = match;
      values[key] =
        single ?? double?.replace(/\\(.)/gs, (pair, next) => ESCAPES[next] ?? pair) ?? bare.replace(/\s#.*/, '').trim();
      offset += whole.length;
      continue;
    }
    const end = text.includes('\n', offset) ? text.indexOf('\n', offset) : text.length;
    if (!/^\s*(#|$)/.test(text.slice(offset, end)) && problems.length < 20) {
      const line = text.slice(0, offset).split('\n').length;
      problems.push({ severity: 'error', file, line, message: 'Expected KEY=value, with any quote closed.' });
    }
    offset = end + 1;
  }
  return { values, problems };
}

export function parseDotenv(text: string, file: string): Record<string, string> {
  const { values, problems } = readDotenv(text, file);
  refuseErrors(problems);
  return values;
}

/** Lines that Compose's own parser reads back as exactly these values. */
export function formatDotenv(values: Record<string, string>): string {
  const quoted = (value: string): string =>
    value
      .replace(/[\\"$]/g, '\\$&')
      .replaceAll('\n', '\\n')
      .replaceAll('\r', '\\r');
  return Object.entries(values)
    .map(([key, value]) => `${key}="${quoted(value)}"\n`)
    .join('');
}
