import fc from 'fast-check';
import { expect, test } from 'vitest';
import { label } from '../../src/config/schema/values.js';
import { formatDotenv, parseDotenv } from '../../src/formats/dotenv.js';
import { toMs } from '../../src/formats/duration.js';
import { toLabel } from '../../src/names/label.js';
import { isWithin } from '../../src/names/path.js';
import { refusals } from '../support/folders.js';

const SEEDED = { seed: 4, numRuns: 500 };

test.each([
  ['A=plain', 'plain'],
  ['export A = spaced out  # note', 'spaced out'],
  ['A=pa#ss$word', 'pa#ss$word'],
  ['A= # nothing', ''],
  ['A=#fff', '#fff'],
  ["A='$2a$12$x \\n' # note", '$2a$12$x \\n'],
  ['A="one\ntwo\\n\\"three\\""', 'one\ntwo\n"three"'],
  ['# note\n\nA=1\nA=2', '2'],
])('an env file reads %j', (text, value) => {
  expect(parseDotenv(text, '.env')).toEqual({ A: value });
});

test('a bad line of an env file is named and never quoted', () => {
  expect(refusals(() => parseDotenv('A=1\nhunter2\nB="open\n', '.env'))).toEqual([
    '.env:2: Expected KEY=value, with any quote closed.',
    '.env:3: Expected KEY=value, with any quote closed.',
  ]);
});

test('any value survives being written to an env file', () => {
  const value = fc.string({ unit: fc.constantFrom(...'\\"\'`$#={} \n\r\tné') });
  fc.assert(
    fc.property(value, value, (A, B) => {
      expect(parseDotenv(formatDotenv({ A, B }), '.env')).toEqual({ A, B });
    }),
    SEEDED,
  );
});

test('any name becomes a DNS label', () => {
  expect(['My_App.v2', 'Café'].map((name) => toLabel(name))).toEqual(['my-app-v2', 'cafe']);
  fc.assert(
    fc.property(
      fc.string({ unit: 'grapheme', maxLength: 200, size: 'max' }),
      (name) => label.safeParse(toLabel(name)).success,
    ),
    SEEDED,
  );
});

test('durations add up their parts', () => {
  expect(['1m30s', '250ms', '1.5h', '2d'].map(toMs)).toEqual([90_000, 250, 5_400_000, 172_800_000]);
});

test('a path is within a folder only by whole names', () => {
  expect(['a', 'a/b', 'ab'].map((path) => isWithin(path, 'a'))).toEqual([true, true, false]);
  expect(['..a', '..', '../a', '/a'].map((path) => isWithin(path, '.'))).toEqual([true, false, false, false]);
});
