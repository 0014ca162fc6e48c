import { expect, test } from 'vitest';
import { causeIn } from '../../src/errors/failure.js';
import { conceal, mask } from '../../src/errors/mask.js';

test.each([
  ['compose.yaml:4: error: one\ncompose.yaml:5: error: two', 'compose.yaml:4: error: one'],
  ['A pull failed:\n  web Pulling\n  Error: access denied', 'A pull failed: Error: access denied'],
  [
    'web exited with code 1.\nIts last lines:\n  Error: no such table\n      at main (a.js)\n  Node.js v20',
    'web exited with code 1: Error: no such table',
  ],
  ['web exited with code 1.\nIts last lines:\n  bye', 'web exited with code 1: bye'],
  ['web exited with code 1.\nIt logged nothing.', 'web exited with code 1.'],
])('%j in one line', (message, line) => expect(causeIn(message)).toBe(line));

test('a secret of any length is masked', () => {
  const long = Array.from({ length: 10_000 }, (_item, index) => `k${index}`).join('');
  conceal(long);
  expect(mask(`a ${long} b`)).toMatch(/^a \*+ b$/);
});
