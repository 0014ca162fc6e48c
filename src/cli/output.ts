import { styleText } from 'node:util';
import { mask } from '../errors/mask.js';
import type { JobLine } from '../store/jobs.js';

export type Style = Parameters<typeof styleText>[0];

const STYLES: Partial<Record<JobLine['level'], Style>> = { debug: 'dim', warn: 'yellow' };

/** What the command line says of how to print. */
export const display = { verbose: false };

/** Text from repos and containers must not drive the terminal. */
export function plain(text: string): string {
  return mask(text).replace(/[^\P{Cc}\n\t]/gu, '');
}

export function paint(style: Style, text: string): string {
  return process.stdout.isTTY && !process.env.NO_COLOR ? styleText(style, text) : text;
}

export function print(text: string, style?: Style): void {
  console.log(style ? paint(style, plain(text)) : plain(text));
}

export function printLine({ level, text }: JobLine, prefix = ''): void {
  if (level === 'error') console.error(plain(prefix + text));
  else print(level === 'debug' ? `${prefix}  ${text}` : prefix + text, STYLES[level]);
}

export function printJson(value: unknown): void {
  console.log(JSON.stringify(value, null, 2));
}

export function printTable(
  head: string[],
  rows: string[][],
  styleOf: (cell: string) => Style | undefined = () => undefined,
): void {
  const widths = head.map((title, column) => Math.max(title.length, ...rows.map((row) => row[column]?.length ?? 0)));
  const line = (row: string[], style: typeof styleOf): string =>
    row
      .map((cell, column) => {
        const padded = plain(cell).padEnd(column < head.length - 1 ? (widths[column] ?? 0) : 0);
        const picked = style(cell);
        return picked ? paint(picked, padded) : padded;
      })
      .join('  ')
      .trimEnd();
  console.log([line(head, () => 'dim'), ...rows.map((row) => line(row, styleOf))].join('\n'));
}
