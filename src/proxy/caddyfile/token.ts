import { fitsOneToken } from '../../config/schema/site.js';
import { DavitError } from '../../errors/failure.js';

const BARE = /^[\w./:*+=,~%@[\]-]+$/;

/**
 * Text as one Caddyfile token that reaches the request unchanged. Three layers would otherwise read it:
 * `{$VAR}` before the file is split into tokens, quotes while it is, and `{placeholders}` on each request.
 * `placeholder` is davit's own, and is appended live.
 */
export function token(value: unknown, placeholder = ''): string {
  const text = String(value ?? '');
  if (!fitsOneToken(text))
    throw new DavitError(`A Caddyfile cannot hold the value ${JSON.stringify(text)}. Remove its control characters.`);
  if (BARE.test(text) || (placeholder && !text)) return text + placeholder;
  // `{$` has no escape. An unset variable whose default is "{" yields the brace without being read again.
  const inert = text.replace(/[{}]/g, '\\$&').replaceAll('{$', () => '{$DAVIT_UNSET:{}$') + placeholder;
  if (placeholder && text.endsWith('\\')) throw new DavitError(`${text} cannot end in a backslash. Remove it.`);
  return /\\("|$)/.test(text) ? `\`${inert}\`` : `"${inert.replaceAll('"', '\\"')}"`;
}

/** Indents as `caddy fmt` does, so that templates can be laid out for reading. */
export function tidy(caddyfile: string): string {
  const lines: string[] = [];
  let depth = 0;
  for (const line of caddyfile.split('\n').map((each) => each.trim())) {
    if (line === '') continue;
    if (line === '}') depth--;
    if (depth === 0 && lines.at(-1) === '}') lines.push('');
    lines.push('\t'.repeat(Math.max(0, depth)) + line);
    if (/(^|\s)\{$/.test(line) && !line.startsWith('#')) depth++;
  }
  return `${lines.join('\n')}\n`;
}
