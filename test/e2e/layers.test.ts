import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { loadConfig, profileNamed } from '../../src/config/load.js';
import { Copier } from '../../src/data/copier.js';
import { LAYERS, LayeredCopy } from '../../src/data/layers.js';
import { checkpointSource, overwrite } from '../../src/data/put-back.js';
import type { Checkpoint, DataMount } from '../../src/host/checkpoints.js';
import { quote } from '../../src/server/run.js';
import { Server } from '../../src/server/server.js';
import type { Progress } from '../../src/store/progress.js';
import { fuzzing } from '../support/fuzz.js';
import { Homelab } from '../support/homelab.js';
import { docker, must } from '../support/processes.js';

const NAMES = ['a', 'a b ', '[a]*', '$HOME', '!ü\\'];
const FOLDERS = NAMES.flatMap((top) => [top, `${top}/a`, `${top}/a/deep`, `${top}/${top}x`]);
/** Only what was last changed more than two seconds ago can count as unchanged. */
const SETTLE_MS = 3100;

const PLANT = `plant() { mkdir "$1"; for each in ${quote(FOLDERS)}; do mkdir "$1/$each"; echo "$1 $each" >"$1/$each/file"; done; }`;
const CHANGES = [
  'echo more >>"$1/file"',
  'touch -r "$1/file" /tmp/was; printf X | dd of="$1/file" conv=notrunc; touch -r /tmp/was "$1/file"',
  'rm "$1/file"',
  'rm -r "$1"',
  'rm -r "$1"; echo flat >"$1"',
  'rm "$1/file"; mkdir "$1/file"',
  'mkdir "$1/new"; ln -s nowhere "$1/new/link"',
  'chmod 751 "$1"',
  'chown 7:8 "$1/file"',
  'ln "$1/file" "$2/twin"',
  'mv "$1" "$2/moved"',
  'mv "$1" "$1.old"; ln -s nowhere "$1"',
  'echo latin >"$1/$(printf "caf\\351")"',
  'mv "$1" swap && mv "$2" "$1" && mv swap "$2"',
];
const change = fc
  .tuple(fc.constantFrom(...CHANGES), fc.constantFrom(...FOLDERS), fc.constantFrom(...FOLDERS))
  .map(([script, ...folders]) => `set -- ${quote(folders)}; ${script}`);

/** A volume with `count` equal trees, named by their numbers. */
async function forest(count: number, more = '') {
  const lab = await Homelab.create();
  onTestFinished(() => lab.close());
  const server = new Server(profileNamed(loadConfig(join(lab.folder, 'davit.yaml')), 'home'));
  await server.connect();
  const name = `forest-${lab.suffix}`;
  await docker(
    'run',
    '-d',
    '--network=none',
    '--name',
    name,
    '-v',
    `${name}:/v`,
    '-w',
    '/v',
    'busybox',
    'sleep',
    '600',
  );
  const run = (input: string) => must(['docker', 'exec', '-i', name, 'sh'], { input: `exec 2>/dev/null\n${input}\n:` });
  await run(`${PLANT}; for tree in $(seq ${count}); do plant $tree; done; ${more}`);
  await sleep(SETTLE_MS);
  const listing = () =>
    run(`find . -exec stat -c '%N %f %u:%g %Y' {} + | sort; find . -type f -exec stat -c '%n %h' {} + | sort
      find . -type f -exec md5sum {} + | sort`);
  const mounts: DataMount[] = [{ type: 'volume', source: name, name, skip: [] }];

  /** Runs the scripts just before and after the warm pass, takes a checkpoint, wrecks the data and puts it back. */
  async function roundTrip(before: string, after: string, wreck = '') {
    const around = (first: string, last: string) =>
      ({
        metered: async (_what, _bytes, work) => {
          await run(first);
          return work(() => {}).finally(() => run(last));
        },
      }) as Progress;
    const copier = await Copier.open(server, 'forest', { mounts }, LAYERS);
    await copier.measure(mounts[0]);
    const taken = await (await LayeredCopy.warm(copier, mounts, around(before, after))).take();
    await copier.helper.close();
    const [at, wanted] = [Date.now(), await listing()];
    await run(
      'rm -r 2; find . -type d -exec sh -c \'for each; do echo x >"$each/file"; : >"$each/junk"; done\' - {} +',
    );
    await run(wreck);
    const source = checkpointSource({ ...taken, at, mounts } as Checkpoint);
    await overwrite(server, { app: 'forest', project: 'forest' }, source, mounts, around('', ''));
    expect(await listing()).toBe(wanted);
    return taken;
  }
  return { roundTrip };
}

test('whatever changes around the warm pass, the hold reads only those folders, and all comes back', async () => {
  const { seed, numRuns } = fuzzing(40);
  const scripts = fc.sample(fc.tuple(change, change), { seed, numRuns });
  const inTrees = (which: number) => scripts.map((pair, index) => `(cd ${index + 1}; ${pair[which]})`).join('\n');
  const { roundTrip } = await forest(numRuns);
  const { base, files } = await roundTrip(inTrees(0), inTrees(1));
  expect(base).toBeDefined();
  expect(files).toBeLessThan((numRuns * FOLDERS.length) / 2);
});

test('old hard links, times in the future and a folder that was away during the warm pass come back', async () => {
  const { roundTrip } = await forest(12, 'ln 1/a/file 3/a/twin; touch -d "2099-01-01 00:00" 4/a/deep/file 4/a/a/file');
  const { base, files } = await roundTrip('mv 5/a 5/away', 'mv 5/away 5/a; echo new >3/a/file');
  expect(base).toBeDefined();
  expect(files).toBeLessThan(2 * FOLDERS.length);
});

const LINKED = 'head -c 9000000 /dev/urandom >1/large; ln 1/large 3/large';

test('a large hard-linked file that grew, and a folder that became a link, come back over the base', async () => {
  const { roundTrip } = await forest(12, LINKED);
  const { base } = await roundTrip('', 'echo more >>1/large; mv 4/a 4/old; ln -s old 4/a');
  expect(base).toBeDefined();
});

test('a name with a line break has the hold read everything, and a changed hard link with an old time comes back', async () => {
  const { roundTrip } = await forest(12, `${LINKED}; mkdir "1/a/line\nbreak"; echo old >"1/a/line\nbreak/file"`);
  const wreck = 'echo more >>1/large; touch -d "2020-01-01 00:00" 1/large';
  const { base, files } = await roundTrip('', 'echo new >"1/a/line\nbreak/file"', wreck);
  expect([base, files]).toEqual([undefined, 12 * FOLDERS.length + 3]);
});

test('a link comes back where the release has put a folder with files', async () => {
  const { roundTrip } = await forest(3, 'ln -s a 1/current');
  await roundTrip('', '', 'rm 1/current; mkdir 1/current; : >1/current/new');
});
