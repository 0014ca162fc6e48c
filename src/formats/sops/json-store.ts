import {
  boolLeaf,
  flatten,
  floatLeaf,
  type Leaf,
  leafOf,
  type Opener,
  type Store,
  textOf,
  unicodeEscape,
} from './store.js';

const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|[{}[\]]|[^\s,:{}[\]]+/g;

function toLeaf(token: string): Leaf {
  if (token.startsWith('"')) return leafOf('str', JSON.parse(token));
  if (token === 'true' || token === 'false') return boolLeaf(token);
  const isInteger = /^-?\d+$/.test(token) && BigInt.asIntN(64, BigInt(token)) === BigInt(token);
  return isInteger ? leafOf('int', String(BigInt(token))) : floatLeaf(Number(token));
}

/** With the escapes of Go's encoder. */
function quoted(text: string): string {
  return JSON.stringify(text).replace(/[<>&\u2028\u2029]/g, unicodeEscape);
}

function toToken(leaf: Leaf): string {
  if (leaf.type === 'float') return textOf(leaf) === '-0' ? '-0' : JSON.stringify(Number(textOf(leaf)));
  return leaf.type === 'int' || leaf.type === 'bool' ? textOf(leaf) : quoted(textOf(leaf));
}

/** Goes by tokens, since `JSON.parse` rounds large integers and moves keys that are numbers to the front. */
function openTokens(tokens: string[], opener: Opener): string {
  let position = 0;
  const next = (): string => tokens[position++] ?? '';
  const openValue = (path: string[], indent: string, opening: Opener['value']): string => {
    const token = next();
    if (token === 'null') return token;
    if (token !== '{' && token !== '[') return toToken(opening(toLeaf(token), path, indent.length > path.length));
    const [close, inner] = [token === '{' ? '}' : ']', `${indent}\t`];
    const items: string[] = [];
    while (tokens[position] !== close) {
      const name: string | undefined = token === '{' ? JSON.parse(next()) : undefined;
      if (name === undefined) items.push(openValue(path, inner, opening));
      else if (name === 'sops' && !indent) openValue(path, inner, (leaf) => leaf);
      else items.push(`${quoted(name)}: ${openValue([...path, name], inner, opening)}`);
    }
    next();
    return items.length > 0 ? `${token}\n${inner}${items.join(`,\n${inner}`)}\n${indent}${close}` : token + close;
  };
  return `${openValue([], '', opener.value)}\n`;
}

/** SOPS wraps a file of no format that it knows as JSON with the one key `data`. */
export function jsonStore(bytes: Buffer, mayBeWrapped: boolean): Store {
  const text = bytes.toString();
  const { sops, data, ...others } = JSON.parse(text);
  const wrapped = mayBeWrapped && typeof data === 'string' && Object.keys(others).length === 0;
  return {
    format: wrapped ? 'binary' : 'json',
    metadata: new Map(flatten(sops)),
    open: (opener) =>
      wrapped
        ? opener.value(leafOf('str', data), ['data']).bytes
        : Buffer.from(openTokens(text.match(TOKEN) ?? [], opener)),
  };
}
