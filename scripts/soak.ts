// The long form of the soak, which docs/soak.md describes. It exits with 1 if anything grew or was lost.
import { parseArgs } from 'node:util';
import { ReferenceHomelab } from '../test/support/reference-homelab/homelab.js';
import { table } from '../test/support/soak/figures.js';
import { Soak, type SoakSize, taskLimits } from '../test/support/soak/soak.js';

const { values } = parseArgs({
  options: {
    days: { type: 'string', default: '30' },
    'probes-per-day': { type: 'string', default: '50' },
    'steady-minutes': { type: 'string' },
    'media-mb': { type: 'string', default: '2048' },
  },
});

function count(name: keyof typeof values, least: number): number {
  const value = Number(values[name]);
  if (Number.isInteger(value) && value >= least) return value;
  console.error(`--${name} takes a whole number of at least ${least}.`);
  process.exit(2);
}

const [days, probesPerDay, mediaMegabytes] = [count('days', 2), count('probes-per-day', 1), count('media-mb', 1)];
const steadyMinutes = values['steady-minutes'] ? count('steady-minutes', 1) : undefined;
const size: SoakSize = { days, steadyMinutes, probesPerDay, daySeconds: 30, pushed: ['shop', 'cloud'] };
const say = (line: string): void => console.log(`${(performance.now() / 60_000).toFixed(1).padStart(5)} min  ${line}`);

const limits = taskLimits();
let homelab: ReferenceHomelab | undefined;
try {
  const daemon = { 'cgroup-parent': limits.containers.name };
  homelab = await ReferenceHomelab.startByHand({ address: '10.99.41.2', mediaMegabytes, daemon });
  await homelab.adopt();
  say('The homelab is adopted');
  const soak = new Soak(homelab, limits, size, (line) => {
    say(line);
    if (line in soak.figures) console.log(`\n${table(soak.figures)}\n`);
  });
  await soak.run().catch((error) => soak.faults.push(error.stack));
  for (const [name, value] of Object.entries(soak.counts)) console.log(`${String(value).padStart(7)}  ${name}`);
  console.log(`\n${soak.faults.join('\n') || 'Nothing grew, and nothing was lost.'}`);
  process.exitCode = soak.faults.length > 0 ? 1 : 0;
} finally {
  await homelab?.close();
  for (const limit of Object.values(limits)) limit.remove();
}
