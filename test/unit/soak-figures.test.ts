import { spawn } from 'node:child_process';
import { expect, onTestFinished, test } from 'vitest';
import { growth } from '../support/soak/figures.js';
import { descendantsOf, processesIn } from '../support/soak/processes.js';

test('the soak names each figure that is past its bound, or that it could no longer take', () => {
  const at = (value: number) => ({ value, allowed: value + 2 });
  const start = { flat: at(5), edge: at(5), grown: at(5), gone: at(5) };
  expect(growth(start, { flat: at(4), edge: at(7), grown: at(8) })).toEqual([
    'grown went from 5 to 8, past 7',
    'gone went from 5 to undefined, past 7',
  ]);
});

test.runIf(process.platform === 'linux')('the soak sees a child that nobody collects', async () => {
  const parent = spawn('sh', ['-c', 'sleep 0.2 & exec sleep 60'], { stdio: 'ignore' });
  onTestFinished(() => void parent.kill());
  const children = () => descendantsOf(parent.pid ?? 0, processesIn('/proc'));
  await expect.poll(children, { timeout: 20_000 }).toMatchObject([{ name: 'sleep', isZombie: true }]);
});
