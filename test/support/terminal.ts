import { quote } from '../../src/server/run.js';
import type { Homelab } from './homelab.js';
import { attempt } from './processes.js';

/** Runs davit on a terminal of 100 by 30, which util-linux's `script` provides. */
export function onTerminal(lab: Homelab, args: string[]) {
  const command = `stty cols 100 rows 30; exec ${quote([...lab.program, ...args])}`;
  const env = { TERM: 'xterm', SHELL: '/bin/sh', NO_COLOR: '1' };
  return attempt(['script', '--quiet', '--return', '--command', command, '/dev/null'], { cwd: lab.folder, env });
}

/** The lines that stay on a terminal that was sent this. */
export function screenOf(written: string) {
  return written
    .split(/\r?\n/)
    .map((line) => line.split('\r\x1b[K').at(-1) ?? '')
    .filter(Boolean);
}
