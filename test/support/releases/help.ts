import { tmpdir } from 'node:os';
import { DAVIT } from '../homelab.js';
import { must } from '../processes.js';

/** An argument, or a flag with its spellings. */
export interface Input {
  flags: string[];
  /** What it takes, as the help calls it. A switch takes nothing. */
  takes?: string;
  required: boolean;
  many: boolean;
  choices: string[];
  fallback?: string;
}

function input(term: string, description = ''): Input {
  const [, bracket, takes, dots] = /([<[])([\w-]+)(\.\.\.)?[>\]]/.exec(term) ?? [];
  const choices = /\(choices: ("[^"]*"(?:, "[^"]*")*)/.exec(description)?.[1] ?? '';
  const fallback = /default: ("[^"]*"|\d+)\)$/.exec(description)?.[1];
  return {
    flags: term.split(/,? /).filter((word) => word.startsWith('-')),
    takes,
    required: bracket === '<',
    many: !!dots,
    choices: JSON.parse(`[${choices}]`),
    fallback: fallback && String(JSON.parse(fallback)),
  };
}

/** What a help text offers, under whatever headings. */
export function readHelp(text: string) {
  const usage = (/^Usage: davit(.*)/.exec(text)?.[1] ?? '')
    .replace(/\[-- (\w+)/, '[$1-words')
    .split(' ')
    .filter(Boolean);
  const rows = text
    .replace(/\n {3,}/g, ' ')
    .split('\n\n')
    .map((part) => part.split('\n'))
    .filter(([heading]) => !/^(Examples?|First steps):/.test(heading))
    .flatMap(([heading, ...lines]) =>
      lines
        .filter((line) => line.startsWith('  '))
        .map((line) => line.trim().split(/ {2,}/))
        .map(([term, description]) => ({ heading, term, description })),
    );
  const described = (word: string) =>
    rows.find(({ heading, term }) => heading === 'Arguments:' && term === input(word).takes)?.description;
  return {
    command: usage.filter((word) => /^\w/.test(word)),
    arguments: usage
      .filter((word) => /^[<[](?!options|command)/.test(word))
      .map((word) => input(word, described(word))),
    flags: rows.filter(({ term }) => term.startsWith('-')).map(({ term, description }) => input(term, description)),
    subcommands: rows
      .filter(({ heading, term }) => heading !== 'Arguments:' && /^\w/.test(term))
      .map(({ term }) => term.split(/[ |]/)[0])
      .filter((name) => name !== 'help'),
  };
}

/** What a command would have been run with, or how davit ended before that. */
export interface Parsed {
  arguments?: unknown[];
  options?: Record<string, unknown>;
  exitCode?: number;
  error?: string;
}

/** Has the real program read each command line, and run none. */
export async function parseOnly(lines: string[][]): Promise<Parsed[]> {
  const preload = new URL('parse-only.js', import.meta.url).href;
  const output = await must([process.execPath, '--import', preload, DAVIT], {
    cwd: tmpdir(),
    input: JSON.stringify(lines),
  });
  return JSON.parse(output.slice(output.lastIndexOf('\n') + 1));
}
