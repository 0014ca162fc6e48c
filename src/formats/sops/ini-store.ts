import { leafOf, nameIn, type Opener, type Store, textOf } from './store.js';

const SECTION = /\[(?<section>[^\n]*)\]/;
const COMMENT = /[;#] ?(?<comment>[^\n]*)/;
const NAME = /"""(?<name3>[^\n]+?)"""|`(?<name1>[^`\n]+)`|(?<name>[^=\n]+?)/;
const VALUE = /"""(?<value3>[\s\S]*?)"""|`(?<value1>[^`\n]*)`|"(?<padded>[^"\n]*)"|(?<value>[^\n]*)/;
/** One entry, as the INI library of SOPS writes it. */
const ENTRY = new RegExp(
  `(?:${SECTION.source}|${COMMENT.source}|(?<lead>(?:${NAME.source}) *= ?)(?:${VALUE.source})|)(?:\\n|$)`,
  'gy',
);

interface Entry {
  text: string;
  section: string;
  comment?: string;
  assignment?: { lead: string; name: string; value: string };
}

function entriesOf(file: string): Entry[] {
  let section = 'DEFAULT';
  const entries = [...file.matchAll(ENTRY)].map(({ 0: text, groups = {} }): Entry => {
    const { comment, lead, name3, name1, name, value3, value1, padded, value } = groups;
    section = groups.section === undefined ? section : nameIn(groups.section);
    if (lead === undefined) return { text, section, comment };
    const assignment = {
      lead,
      name: nameIn(name3 ?? name1 ?? name ?? ''),
      value: value3 ?? value1 ?? padded ?? value ?? '',
    };
    return { text, section, assignment };
  });
  if (entries.map(({ text }) => text).join('') !== file) throw new Error('a line that is not INI');
  return entries;
}

function quoted(value: string): string {
  if (/[\n`]/.test(value)) return `"""${value}"""`;
  if (/[#;]/.test(value)) return `\`${value}\``;
  return nameIn(value).trim() === nameIn(value) ? value : `"${value}"`;
}

function openEntry({ text, section, comment, assignment }: Entry, following: string, opener: Opener): string {
  if (assignment) {
    const leaf = opener.value(leafOf('str', assignment.value, 'latin1'), [section, assignment.name]);
    return `${assignment.lead}${quoted(textOf(leaf, 'latin1'))}\n`;
  }
  const plain = comment && opener.comment(comment, [[section], [following]])?.toString('latin1');
  if (!plain) return text;
  const lines = plain.split('\n').map((line) => /^([;#]?)[ \t]*(.*?)[ \t\r]*$/s.exec(line) ?? []);
  return lines.map(([, mark, words]) => `${mark || ';'} ${words}\n`).join('');
}

export function iniStore(bytes: Buffer): Store {
  const entries = entriesOf(bytes.toString('latin1'));
  const own = entries.flatMap(({ section, assignment }) => (section === 'sops' && assignment) || []);
  const others = entries.filter(({ section }) => section !== 'sops');
  if (others.at(-1)?.text === '\n') others.pop();
  const open = (opener: Opener): string[] =>
    others.map((entry, index) => openEntry(entry, others[index + 1]?.section ?? '', opener));
  return {
    format: 'ini',
    metadata: new Map(own.map(({ name, value }) => [name, value.replaceAll('\\n', '\n')])),
    open: (opener) => Buffer.from(open(opener).join(''), 'latin1'),
  };
}
