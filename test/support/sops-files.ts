import fc from 'fast-check';

const AWKWARD = [
  ...['', ' ', 'yes', 'No', 'on', 'null', '~', 'true', '007', '0x1f', '1e3', '1_000', '12:30', '2026-01-02', '<<', '='],
  ...[
    'a: b',
    '- a',
    '# c',
    'a #b',
    'a;b',
    '"q"',
    "'q'",
    '`q`',
    '$HOME',
    '\\',
    '\\n',
    '<&>',
    'é 日本 🙂',
    ' pad ',
    '\t',
  ],
  ...['two\nlines', 'ends\n', '\n  indented', '\u0085', '\u2028', '\x7f', '\x01', 'a\r\nb', '{a}', '[a]', '*a', '!a'],
];
const text = fc.oneof(
  fc.constantFrom(...AWKWARD),
  fc.array(fc.constantFrom(...AWKWARD), { maxLength: 3 }).map((parts) => parts.join('')),
  fc.string({ unit: 'grapheme', maxLength: 12 }),
);
const oneLine = text.map((each) => each.replace(/[\p{Cc}\u2028\u2029\ufeff]/gu, ''));
const name = fc.oneof(
  fc.stringMatching(/^[A-Za-z][A-Za-z\d_]{0,6}$/).filter((each) => !each.startsWith('sops')),
  fc.constantFrom('a_unencrypted', 'b_unencrypted', 'data', 'mac', 'é', 'a.b', 'a b', '2', '1'),
);
const number = fc.oneof(
  fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n).map(String),
  fc
    .double({ noNaN: true, noDefaultInfinity: true })
    .filter((each) => !Number.isInteger(each))
    .map(String),
  fc.constantFrom('0', '5432', '1234567890123456789', '1.0', '0.5', '1.5e+30', '1234567.5', '0.00001'),
);
const quoted = (each: string) =>
  JSON.stringify(each).replace(
    /[\x7f-\x9f\u2028\u2029\ufeff]/g,
    (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
const jsonScalar = fc.oneof(text.map(quoted), text.map(quoted), number, fc.constantFrom('true', 'false', 'null'));
/** `sops decrypt` prints these as blocks that it misreads itself, or that only YAML 1.1 reads right. */
const isMisprinted = (scalar: string) =>
  (/^"( |\\[nrt]|\\u0085|\s)/.test(scalar) && scalar.includes('\\n')) || scalar.includes('\\u2028');
const yamlScalar = fc.oneof(
  { arbitrary: jsonScalar.filter((each) => !isMisprinted(each)), weight: 4 },
  fc.constantFrom('yes', '0o17', '0x1F', '.inf', '-.inf', '2026-01-02', '2026-01-02T03:04:05.5+02:00', '!!binary /wD+'),
);
const pairs = <T>(value: fc.Arbitrary<T>, minLength = 0) =>
  fc.uniqueArray(fc.tuple(name, value), { selector: ([key]) => key, minLength, maxLength: minLength + 6 });
const remark = (mark: string) =>
  fc.oneof(
    fc.constant(''),
    fc.constant(''),
    oneLine.map((words) => `${mark} note ${words}.\n`),
  );

const jsonObject = (value: fc.Arbitrary<string>, least = 0) =>
  pairs(value, least).map((all) => `{${all.map(([key, item]) => `${quoted(key)}:${item}`).join()}}`);
const jsonValue = (depth: number): fc.Arbitrary<string> => {
  if (depth === 0) return jsonScalar;
  const inner = jsonValue(depth - 1);
  return fc.oneof(
    jsonScalar,
    jsonObject(inner),
    fc.array(inner, { maxLength: 3 }).map((all) => `[${all.join()}]`),
  );
};

const block = (lines: string[], empty: string) =>
  lines.length > 0 ? `\n${lines.join('').replace(/^(?=.)/gm, '  ')}` : ` ${empty}\n`;
const yamlEntries = (value: fc.Arbitrary<string>, least = 0) =>
  pairs(fc.tuple(remark('#'), value), least).map((all) =>
    all.map(([key, [above, item]]) => `${above}${quoted(key)}:${item}`),
  );
const yamlValue = (depth: number): fc.Arbitrary<string> => {
  const scalar = fc.tuple(yamlScalar, remark(' #')).map(([value, beside]) => ` ${value}${beside || '\n'}`);
  if (depth === 0) return scalar;
  const inner = yamlValue(depth - 1);
  const items = fc.array(
    fc.tuple(remark('#'), inner).map(([above, item]) => `${above}-${item}`),
    { maxLength: 3 },
  );
  return fc.oneof(
    scalar,
    yamlEntries(inner).map((all) => block(all, '{}')),
    items.map((all) => block(all, '[]')),
  );
};

const lines = (entry: (key: string, value: string) => string, value: fc.Arbitrary<string>, mark: string) =>
  pairs(fc.tuple(remark(mark), remark(mark), value), 2).map((all) =>
    all.map(([key, [first, second, item]]) => `${first}${second}${entry(key, item)}\n`).join(''),
  );
const iniValue = fc.oneof(
  oneLine.map((each) => each.replace(/[`\\"']/g, '')),
  fc.constantFrom('"""two\nlines"""', '`a#b;c`', '" padded "', '"""a`b"""', "'single'"),
);
const iniLines = lines((key, value) => `${key} = ${value}`, iniValue, ';');

/** Plain files of each format that SOPS knows, by a name that picks that format. */
export const PLAIN_FILES: Record<string, fc.Arbitrary<string | Buffer>> = {
  'a.bin': fc.uint8Array({ minLength: 1, maxLength: 2000, size: 'max' }).map((bytes) => Buffer.from(bytes)),
  'a.env': lines((key, value) => `${key}=${value}`, oneLine, '#'),
  'a.json': jsonObject(jsonValue(2), 3),
  'a.yaml': fc
    .array(yamlEntries(yamlValue(2), 2), { minLength: 1, maxLength: 3 })
    .map((documents) => documents.map((entries) => entries.join('')).join('---\n')),
  'a.ini': fc
    .tuple(
      fc.oneof(fc.constant(''), iniLines),
      fc.array(fc.tuple(remark('#'), name, iniLines), { minLength: 1, maxLength: 3 }),
    )
    .map(([top, sections]) => top + sections.map(([above, title, body]) => `${above}[${title}]\n${body}`).join('')),
};

/** The ways to choose what is encrypted, and what the MAC covers. */
export const SOPS_FLAGS = fc.constantFrom<string[]>(
  [],
  [],
  ['--encrypted-regex', '^[a-m]'],
  ['--unencrypted-regex', '^[A-Z]'],
  ['--mac-only-encrypted'],
);
