import { type Problem, refuseErrors } from '../errors/problem.js';

const ASSIGNMENT =
  /[ \t]*(?:export[ \t]+)?([\w.[\]-]+)[ \t]*[=:](?:[ \t]*(?:'([^']*)'|"((?:[^"\\]|\\.)*)")[ \t]*(?:#[^\n]*)?|(?![ \t]*['"])([^\n]*))(?:\n|$)/sy;
const ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t', '"': '"', '\\': '\\', $: '$' };

interface Assignment {
  line: number;
  /** None for a line that is no assignment, which is then `written` whole. */
  name?: string;
  quote?: "'" | '"';
  /** The value without its quotes and its comment, and with its escapes. */
  written: string;
}

/** Every line of an env file but blank ones and comments. */
export function* assignmentsIn(text: string): Generator<Assignment> {
  for (let offset = 0, line = 1; offset < text.length; ) {
    ASSIGNMENT.lastIndex = offset;
    const [whole, name, single, double, bare = ''] = ASSIGNMENT.exec(text) ?? [];
    const taken = whole ?? text.slice(offset, text.indexOf('\n', offset) + 1 || text.length);
    if (single !== undefined) yield { line, name, quote: "'", written: single };
    else if (double !== undefined) yield { line, name, quote: '"', written: double };
    else if (whole) yield { line, name, written: bare.replace(/\s#.*/, '').trim() };
    else if (!/^\s*(#|$)/.test(taken)) yield { line, written: taken.replace(/\n$/, '') };
    offset += taken.length;
    line += taken.split('\n').length - 1;
  }
}

export function unquote(written: string, quote: Assignment['quote']): string {
  return quote === '"' ? written.replace(/\\(.)/gs, (pair, next) => ESCAPES[next] ?? pair) : written;
}

/** Reads KEY=value lines literally. Dotenv libraries expand `$` or skip bad lines, and either would change a secret. */
export function readDotenv(text: string, file: string): { values: Record<string, string>; problems: Problem[] } {
  const values: Record<string, string> = {};
  const problems: Problem[] = [];
  for (const { line, name, quote, written } of assignmentsIn(text)) {
    if (name !== undefined) values[name] = unquote(written, quote);
    else if (problems.length < 20)
      problems.push({ severity: 'error', file, line, message: 'Expected KEY=value, with any quote closed.' });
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
