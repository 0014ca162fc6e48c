import { Invalid } from './errors.js';
import { limits } from './limits.js';

function encodingOf(bytes: Buffer): string {
  const [first, second] = bytes;
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return 'utf-16be';
  return 'utf-8';
}

/** The one place that turns a user's file into text: any byte-order mark, UTF-16 and line ending give the same. */
export function decodeText(bytes: Buffer, file: string): string {
  const refuse = (line: number, message: string): never => {
    throw new Invalid([{ severity: 'error', file, line, message }]);
  };
  if (bytes.length > limits.textFileBytes) refuse(1, 'The file is larger than 1 MiB. Split it.');
  const encoding = encodingOf(bytes);
  const text = new TextDecoder(encoding)
    .decode(bytes)
    .replace(/^\uFEFF+/, '')
    .replace(/\r+\n?/g, '\n');
  // A stray byte in a comment changes nothing; anywhere else its meaning would be a guess.
  const damaged = text.split('\n').findIndex((line) => /[\uFFFD\0]/.test(line.replace(/^\s*#.*/, '')));
  if (damaged >= 0) refuse(damaged + 1, `This line is not valid ${encoding.toUpperCase()}. Save the file as UTF-8.`);
  return text;
}
