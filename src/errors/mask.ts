export const MASK = '***';
export const SECRET_NAME = /pass(word|wd|phrase)?($|_)|secret|token|(api|private|access)_?key/i;

const LONGEST_PIECE = 8192;

const known = new Set<string>();
let pattern: RegExp | undefined;

/** A regular expression refuses text of 32 Ki characters, and quotes it in the error. */
function inPieces(text: string): string[] {
  if (text.length <= LONGEST_PIECE) return [text];
  const half = text.length >> 1;
  return [text.slice(0, half), text.slice(half)].flatMap(inPieces);
}

/** From now on `mask` hides this value, in each spelling that a tool may print it in. */
export function conceal(value: string | undefined): void {
  if (!value) return;
  const spellings = [value, ...value.split('\n'), JSON.stringify(value).slice(1, -1), value.split('$').join('$$')];
  for (const spelling of spellings.flatMap(inPieces)) {
    // Hiding "1" or "true" would hide half of every log and protect nothing.
    if (spelling.trim().length < 4 || /^(true|false)$/i.test(spelling) || known.has(spelling)) continue;
    known.add(spelling);
    pattern = undefined;
  }
}

/** For variables that may or may not be secret, as those of an app's .env are. */
export function concealLikelySecret(name: string, value: string): void {
  if (SECRET_NAME.test(name) || (/(KEY|SALT|PWD?)$/i.test(name) && value.length >= 12)) conceal(value);
  const password = /:\/\/[^\s:/@]*:([^\s@]{8,})@/.exec(value)?.[1];
  conceal(password);
}

/** Conceals the values of those `NAME=value` lines whose name is listed. */
export function concealNamed(variables: string[], names: string[]): void {
  for (const [name = '', ...value] of variables.map((variable) => variable.split('=')))
    if (names.includes(name)) conceal(value.join('='));
}

export function mask(text: string): string {
  const plain = text.replace(/(\bhttps?:\/\/|:\/\/[^\s:/@]*:)[^\s/@]+@/g, `$1${MASK}@`);
  if (known.size === 0) return plain;
  pattern ??= new RegExp(
    [...known]
      .sort((a, b) => b.length - a.length)
      .map(escapeRegExp)
      .join('|'),
    'g',
  );
  return plain.replace(pattern, MASK);
}

export function escapeRegExp(text: string): string {
  return text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
}
