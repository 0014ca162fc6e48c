import { encodingOf } from '../formats/text.js';

/** A file as text that turns back into the very same bytes, marks, line endings and stray bytes included. */
export function rawText(bytes: Buffer): { text: string; toBytes(text: string): Buffer } {
  const encoding = bytes.length % 2 === 0 ? encodingOf(bytes) : 'utf-8';
  const units = encoding === 'utf-8' ? 'latin1' : 'utf16le';
  const ordered = (buffer: Buffer): Buffer => (encoding === 'utf-16be' ? Buffer.from(buffer).swap16() : buffer);
  return { text: ordered(bytes).toString(units), toBytes: (text) => ordered(Buffer.from(text, units)) };
}
