/** A value of a SOPS file. Its bytes are those that the MAC covers, and need not be text. */
export interface Leaf {
  type: 'str' | 'int' | 'float' | 'bool' | 'time' | 'comment';
  bytes: Buffer;
}

export interface Opener {
  /** To be given every value but null, in the file's order. A value that was never encrypted comes back as it is. */
  value(leaf: Leaf, path: string[], isItem?: boolean): Leaf;
  /** An encrypted comment belongs to one of these paths. The text does not always show to which. */
  comment(sealed: string, paths: string[][]): Buffer | undefined;
}

/** An encrypted file in one of SOPS's formats. */
export interface Store {
  format: 'binary' | 'dotenv' | 'ini' | 'json' | 'yaml';
  /** What SOPS keeps under `sops`, by the flat names of its dotenv format, such as `age__list_0__map_enc`. */
  metadata: Map<string, string>;
  /** The file with every value opened, and without the metadata. */
  open(opener: Opener): Buffer;
}

export const SEALED = /^ENC\[AES256_GCM,data:([^,]*),iv:([^,]+),tag:([^,]+),type:(\w+)\]$/;

export function leafOf(type: Leaf['type'], text: string, encoding: BufferEncoding = 'utf8'): Leaf {
  return { type, bytes: Buffer.from(text, encoding) };
}

export function boolLeaf(text: string): Leaf {
  return leafOf('bool', /^t/i.test(text) ? 'True' : 'False');
}

/** SOPS hashes a float as Go prints it: the fewest digits, and no exponent. */
export function floatLeaf(value: number): Leaf {
  if (!Number.isFinite(value)) return leafOf('float', Number.isNaN(value) ? 'NaN' : value > 0 ? '+Inf' : '-Inf');
  const [mantissa = '', exponent] = Math.abs(value).toExponential().split('e');
  const [digits, point] = [mantissa.replace('.', ''), Number(exponent) + 1];
  const whole = point > 0 ? digits.slice(0, point).padEnd(point, '0') : '0';
  const fraction = point > 0 ? digits.slice(point) : '0'.repeat(-point) + digits;
  return leafOf('float', `${value < 0 || Object.is(value, -0) ? '-' : ''}${whole}${fraction && `.${fraction}`}`);
}

export function textOf({ type, bytes }: Leaf, encoding: BufferEncoding = 'utf8'): string {
  return type === 'bool' ? bytes.toString().toLowerCase() : bytes.toString(encoding);
}

export function unicodeEscape(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

export function flatten(value: unknown, name = ''): [string, string][] {
  if (typeof value !== 'object' || value === null) return [[name, String(value)]];
  const step = Array.isArray(value) ? '__list_' : name && '__map_';
  return Object.entries(value).flatMap(([key, item]) => flatten(item, `${name}${step}${key}`));
}

/** The line formats are read as Latin-1, which takes any byte there and back. Their names are UTF-8 all the same. */
export function nameIn(latin1: string): string {
  return Buffer.from(latin1, 'latin1').toString();
}
