import { leafOf, nameIn, type Opener, type Store, textOf } from './store.js';

const OWN = 'sops_';

function split(line: string): [name: string, value: string] {
  const at = line.indexOf('=');
  if (at < 0) throw new Error('a line with no =');
  return [line.slice(0, at), line.slice(at + 1).replaceAll('\\n', '\n')];
}

function openLine(line: string, opener: Opener): string {
  if (line.startsWith('#')) return `#${opener.comment(line.slice(1), [[]])?.toString('latin1') ?? line.slice(1)}`;
  const [name, value] = split(line);
  const leaf = opener.value(leafOf('str', value, 'latin1'), [nameIn(name)]);
  return `${name}=${textOf(leaf, 'latin1').replaceAll('\n', '\\n')}`;
}

/** SOPS cuts each line at its first `=`, and knows nothing of quotes, `export` or a comment after the value. */
export function dotenvStore(bytes: Buffer): Store {
  const lines = bytes.toString('latin1').split('\n').filter(Boolean);
  const own = lines.filter((line) => line.startsWith(OWN));
  const others = lines.filter((line) => !line.startsWith(OWN));
  return {
    format: 'dotenv',
    metadata: new Map(own.map((line) => split(line.slice(OWN.length)))),
    open: (opener) => Buffer.from(others.map((line) => `${openLine(line, opener)}\n`).join(''), 'latin1'),
  };
}
