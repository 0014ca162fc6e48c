import { expect, test } from 'vitest';
import { helperFailure } from '../../src/data/helper.js';

test('a cause that restic met again and again until it was ended is told once', () => {
  const output = [
    'Stat(<config/>) returned error, retrying after 1.08s: dial tcp 192.0.2.7:443: connect: connection refused',
    'Stat(<config/>) returned error, retrying after 1m7.17s: dial tcp 192.0.2.7:443: connect: connection refused',
    '\x1b[2Ksignal terminated received, cleaning up',
    'Fatal: unable to open config file: context canceled',
  ].join('\n');
  expect(helperFailure('It does not answer', output).message).toBe(
    'It does not answer: dial tcp 192.0.2.7:443: connect: connection refused',
  );
});
