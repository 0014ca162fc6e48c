import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { mask } from '../../src/errors/mask.js';
import { parseDotenv } from '../../src/formats/dotenv.js';
import { decryptSops, isSops } from '../../src/formats/sops.js';
import { folderWith } from '../support/folders.js';
import { newAgeKey, sopsFile } from '../support/sops.js';

const [ours, theirs] = [await newAgeKey(), await newAgeKey()];
const VALUES = { PASSWORD: 'pa$$ "word" \'é\'\nsecond line', EMPTY: '', TOKEN: 'token-123', MODE_unencrypted: 'fast' };
const FORMATS = ['dotenv', 'yaml', 'json'] as const;

function open(text: string, file = 'secrets.sops.yaml', key = ours) {
  return decryptSops(text, file, join(folderWith({ 'age.key': `# a note\n${key}\n` }), 'age.key'));
}

test.each(FORMATS)('a %s file opens with any of its recipients, and its values are masked', async (format) => {
  const text = await sopsFile(VALUES, format, [theirs, ours]);
  expect(isSops(text)).toBe(true);
  const { values, dotenv } = await open(text);
  expect(values).toEqual(VALUES);
  expect(parseDotenv(dotenv, 'f')).toEqual(VALUES);
  expect(mask(`token-123 fast ${ours}`)).toBe('*** fast ***');
});

test('nested values keep their types', async () => {
  const tree = {
    db: { port: 5432, tls: true, ratio: 0.5, hosts: ['a', { b: false }], none: null },
    on_unencrypted: true,
  };
  expect(parse((await open(await sopsFile(tree, 'yaml', [ours]))).text)).toEqual(tree);
  expect(JSON.parse((await open(await sopsFile(tree, 'json', [ours]), 'a.json')).text)).toEqual(tree);
});

test('a file of another kind comes out as it went in', async () => {
  expect((await open(await sopsFile({ data: 'line\n' }, 'json', [ours]), 'key.pem')).text).toBe('line\n');
});

const sealedIn = (text: string) => text.match(/ENC\[.*?\]/g) ?? [];
const TAMPERING: Record<string, (text: string) => string> = {
  'a changed clear value': (text) => text.replace('fast', 'slow'),
  'a removed value': (text) => text.replace(/^\s*"?TOKEN.*\n/m, ''),
  'a value moved to another key': (text) => text.replace(sealedIn(text)[0], sealedIn(text)[1]),
  'a value replaced by clear text': (text) => text.replace(sealedIn(text)[1], 'mine'),
  'a changed date': (text) => text.replace('2026-', '2027-'),
};

test.each(FORMATS.flatMap((format) => Object.keys(TAMPERING).map((change) => [change, format] as const)))(
  '%s in a %s file fails the integrity check',
  async (change, format) => {
    const text = TAMPERING[change](await sopsFile(VALUES, format, [ours]));
    await expect(open(text)).rejects.toThrow('secrets.sops.yaml fails its SOPS integrity check');
  },
);

test('with mac_only_encrypted a clear value may change, and the setting cannot be added later', async () => {
  const text = await sopsFile(VALUES, 'yaml', [ours], { macOnlyEncrypted: true });
  expect((await open(text.replace('fast', 'slow'))).values.MODE_unencrypted).toBe('slow');
  const strict = await sopsFile({ TOKEN: 'token-123' }, 'yaml', [ours]);
  await expect(open(`${strict}  mac_only_encrypted: true\n`)).rejects.toThrow('integrity check');
});

test('a wrong, damaged or missing key says what to do', async () => {
  const text = await sopsFile(VALUES, 'dotenv', [theirs]);
  await expect(open(text)).rejects.toThrow(/No key in .*age.key opens/);
  await expect(open(text, 'a.env', ours.slice(0, -3))).rejects.toThrow(/age.key holds a damaged key/);
  await expect(open(text, 'a.env', '')).rejects.toThrow(/Put your age key in/);
});

test('an ordinary file is not taken for SOPS', () => {
  expect(isSops('mac=00:11:22\nsops_version=3\n')).toBe(false);
});
