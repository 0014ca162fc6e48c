import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { Invalid } from '../../src/errors/problem.js';
import { type Files, writeFiles } from './repo.js';

/** A folder named `name` that holds these files until the test ends. */
export function folderWith(files: Files, name = 'blog') {
  const parent = realpathSync(mkdtempSync(join(tmpdir(), 'davit-test-')));
  onTestFinished(() => rmSync(parent, { recursive: true, force: true }));
  writeFiles(join(parent, name), { '.keep': '', ...files });
  return join(parent, name);
}

/** The problems that `work` must be refused with, each as `file:line: message`. */
export function refusals(work: () => unknown) {
  try {
    work();
  } catch (error) {
    if (!(error instanceof Invalid)) throw error;
    return error.problems.map(({ file, line, message }) => `${file.split('/').at(-1)}:${line}: ${message}`);
  }
  throw new Error('Nothing was refused.');
}

const crlf = (text: string) => text.replaceAll('\n', '\r\n');

/** The ways in which editors save one text. */
export const SAVED_AS: Record<string, (text: string) => Buffer> = {
  'UTF-8 with a BOM': (text) => Buffer.from(`\uFEFF${text}`),
  CRLF: (text) => Buffer.from(crlf(text)),
  'UTF-16LE': (text) => Buffer.from(`\uFEFF${crlf(text)}`, 'utf16le'),
  'UTF-16BE': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le').swap16(),
  'UTF-16LE with no BOM': (text) => Buffer.from(text, 'utf16le'),
};
