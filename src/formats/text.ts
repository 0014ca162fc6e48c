import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { codeOf, DavitError, messageOf } from '../errors/failure.js';
import { Invalid } from '../errors/problem.js';
import { limits } from '../limits.js';

export function encodingOf(bytes: Buffer): string {
  const [first, second] = bytes;
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return 'utf-16be';
  return 'utf-8';
}

/** With no byte-order mark, and one kind of line ending. */
export function tidyText(bytes: Buffer): string {
  return new TextDecoder(encodingOf(bytes))
    .decode(bytes)
    .replace(/^\uFEFF+/, '')
    .replace(/\r+\n?/g, '\n');
}

/** The one place that turns a user's file into text: any byte-order mark, UTF-16 and line ending give the same. */
export function decodeText(bytes: Buffer, file: string): string {
  const refuse = (line: number, message: string): never => {
    throw new Invalid([{ severity: 'error', file, line, message }]);
  };
  if (bytes.length > limits.textFileBytes) refuse(1, 'The file is larger than 1 MiB. Split it.');
  const [encoding, text] = [encodingOf(bytes), tidyText(bytes)];
  // A stray byte in a comment changes nothing; anywhere else its meaning would be a guess.
  const damaged = text.split('\n').findIndex((line) => /[\uFFFD\0]/.test(line.replace(/^\s*#.*/, '')));
  if (damaged >= 0) refuse(damaged + 1, `This line is not valid ${encoding.toUpperCase()}. Save the file as UTF-8.`);
  return text;
}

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
