import { describe, expect, test } from 'vitest';
import { decodeText } from '../../src/formats/text.js';
import { YamlFile } from '../../src/formats/yaml-file.js';
import { folderWith, refusals, SAVED_AS } from '../support/folders.js';
import { DAVIT } from '../support/homelab.js';
import { attempt } from '../support/processes.js';

const refused = (text: string) => refusals(() => new YamlFile('f.yaml', text));
const lines = (count: number, line: (index: number) => string) =>
  Array.from({ length: count }, (_, index) => `${line(index)}\n`).join('');

describe('text', () => {
  test.each(Object.entries(SAVED_AS))('saved as %s reads the same', (_name, save) => {
    expect(decodeText(save('a: grüß €\nb: 2\n'), 'f')).toBe('a: grüß €\nb: 2\n');
  });

  test('a legacy code page is refused by line, unless it is only in a comment', () => {
    expect(refusals(() => decodeText(Buffer.from('a: 1\nb: grüß\n', 'latin1'), 'f'))).toEqual([
      'f:2: This line is not valid UTF-8. Save the file as UTF-8.',
    ]);
    expect(decodeText(Buffer.from('# grüß\na: 1\n', 'latin1'), 'f')).toContain('\na: 1\n');
  });
});

describe('YAML', () => {
  test.each([
    ['a tab', 'a:\n  b: 1\n\tc: 2\n', /^f.yaml:3: .*with a tab/],
    ['a no-break space', 'a:\n  b: 1\n\u00a0 c: 2\n', /^f.yaml:3: .*no-break space/],
    ['a no-break space after a colon', 'a:\u00a01\nb: 2\n', /^f.yaml:1: A no-break space follows the colon/],
    ['a Markdown fence', '```yaml\na: 1\n', /^f.yaml:1: .*Markdown fence/],
    ['a fault far from a tab in a text', 'a: |\n  x\n  \ty\nb: 1\nc: 1\nd: 1\ne: f: g\n', /^f.yaml:7: YAML syntax/],
    ['a duplicate key', 'a:\n  b: 1\n  c: 2\n  b: 3\n', /^f.yaml:4: Duplicate key "b", first on line 2/],
    ['bad indentation', 'a:\n  b: 1\n c: 2\n', /^f.yaml:3: YAML syntax/],
    ['two documents', 'a: 1\n---\nb: 2\n', /^f.yaml:2: .*several YAML documents/],
    ['an unknown alias', 'a: 1\nb: *c\n', /^f.yaml:2: \*c names no finished anchor/],
    ['an alias of its own parent', 'a: &a\n  b: *a\n', /^f.yaml:2: \*a names no finished anchor/],
    ['a merged number', 'a: &a 1\nb:\n  <<: *a\n', /^f.yaml:3: "<<" merges mappings only/],
  ])('%s is named by line', (_name, text, message) => {
    expect(refused(text)).toEqual([expect.stringMatching(message)]);
  });

  test('a key is found through anchors, merges and lists', () => {
    const file = new YamlFile('f', 'base: &base\n  image: x\nweb:\n  <<: *base\n  env:\n    - A=1\n    - B=2\n');
    expect(file.data).toMatchObject({ web: { image: 'x' } });
    expect(file.locate(['web', 'image']).line).toBe(2);
    expect(file.locate(['web', 'env', 'B']).line).toBe(7);
    expect(file.locate(['web', 'env', 0]).line).toBe(6);
    expect(file.locate(['web', 'absent'])).toEqual({ line: 3, depth: 1 });
  });

  test('a large stack is within the limits', () => {
    const service = (index: number) => `  s${index}:\n    <<: *base\n${lines(15, (key) => `    key${key}: value`)}`;
    const file = new YamlFile('f', `x-base: &base\n  restart: always\nservices:\n${lines(500, service)}`);
    expect(file.data).toMatchObject({ services: { s499: { restart: 'always', key14: 'value' } } });
  });

  test.each([
    ['a huge file', `a: ${'x'.repeat(20_000_000)}`, 'larger than 1 MiB'],
    ['a long list', `a: [${'1,'.repeat(500_000)}]`, 'YAML tokens'],
    ['deep brackets', '[a,'.repeat(300_000), 'nests deeper'],
    ['deep dashes', '- '.repeat(500_000), 'nests deeper'],
    ['deep indentation', lines(1300, (depth) => `${' '.repeat(depth)}a:`), 'nests deeper'],
    ['aliases that nest', `a0: &a0 []\n${lines(300, (n) => `a${n + 1}: &a${n + 1} [*a${n}]`)}`, 'nests deeper'],
    ['aliases that multiply', `a0: &a0 1\n${lines(40, (n) => `a${n + 1}: &a${n + 1} [*a${n}, *a${n}]`)}`, 'expanded'],
    ['aliases of a long text', `a: &a ${'x'.repeat(900_000)}\nb: [${'*a,'.repeat(1000)}]`, 'expanded'],
    ['very many aliases', `a: &a 1\nb: [${'*a,'.repeat(40_000)}]`, 'aliases'],
  ])('%s is refused within a 96 MB heap', async (_name, text, message) => {
    const argv = [process.execPath, '--max-old-space-size=96', DAVIT, 'validate', '--json'];
    const { code, stdout } = await attempt([...argv, folderWith({ 'compose.yaml': text })]);
    expect(code).toBe(1);
    expect(JSON.parse(stdout).problems).toMatchObject([
      { file: 'compose.yaml', message: expect.stringContaining(message) },
    ]);
  });
});
