import { randomBytes } from 'node:crypto';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Homelab } from '../test/support/homelab.js';
import { ledger, ledgerCode } from '../test/support/ledger.js';
import { startLoad } from '../test/support/load.js';
import { attempt, must } from '../test/support/processes.js';
import type { Repo } from '../test/support/repo.js';
import { median, megabytes, phasesOf, ROUNDS, ratio, report, spread, timed } from './figures.js';

const LARGE_ROUNDS = 5;

/** 1 GB that does not compress, in 20,000 files. */
function fill(folder: string) {
  for (let index = 0; index < 20_000; index++) {
    const parent = join(folder, String(Math.floor(index / 100)));
    mkdirSync(parent, { recursive: true });
    writeFileSync(join(parent, String(index)), randomBytes(50_000));
  }
}

async function ledgerApp(lab: Homelab, name: string, data: object = {}) {
  const repo = await lab.repo(name, ledger({}, { data }));
  await lab.ok('deploy', repo.name);
  return { repo, folder: join(lab.root, 'apps', repo.name, 'data') };
}

/** The longest that a request waits while a new image goes live. */
async function longestWait(lab: Homelab, repo: Repo, version: string) {
  const load = startLoad(lab.url(repo.name), { pauseMs: 50 });
  await lab.push(repo, { 'server.js': ledgerCode(version) });
  const { lost, longestMs } = await load.stop();
  if (lost.length > 0) throw new Error(`Requests were lost: ${lost.join(', ')}`);
  return longestMs;
}

export async function benchCheckpoint(lab: Homelab) {
  const [plain, small] = [await ledgerApp(lab, 'plain', { checkpoint: false }), await ledgerApp(lab, 'small')];
  const [without, withOne, large, rsync]: number[][] = [[], [], [], []];
  for (let index = 0; index < ROUNDS; index++) {
    without.push(await longestWait(lab, plain.repo, `plain ${index}`));
    withOne.push(await longestWait(lab, small.repo, `small ${index}`));
  }
  report(`The longest wait in a hold of a small app, ${ROUNDS} interleaved rounds`, {
    'with no checkpoint': spread(without),
    'with one': `${spread(withOne)}, ${Math.round(median(withOne) - median(without))} ms more`,
    'its phase': spread(phasesOf(lab, small.repo.name, ROUNDS).checkpoint),
    "the agent's peak memory": megabytes(lab.agent?.pid, 'VmHWM'),
  });
  if ((await attempt(['which', 'rsync'])).code !== 0) return console.log('\nInstall rsync to measure a large app.');

  const { repo, folder } = await ledgerApp(lab, 'large');
  const copy = () => must(['rsync', '-aHAXS', '--delete', `${folder}/`, join(lab.folder, 'rsync')]);
  fill(folder);
  await copy();
  for (let index = 0; index < LARGE_ROUNDS; index++) {
    large.push(await longestWait(lab, repo, `large ${index}`));
    rsync.push(await timed(copy));
  }
  const { checkpoint } = phasesOf(lab, repo.name, LARGE_ROUNDS);
  report(`1 GB in 20,000 files, ${LARGE_ROUNDS} rounds`, {
    "rsync's second pass": spread(rsync),
    'the pass inside the hold': `${spread(checkpoint)}  ${ratio(checkpoint, rsync)}`,
    'the longest wait': spread(large),
    "the agent's peak memory": megabytes(lab.agent?.pid, 'VmHWM'),
  });
}

/** Each round is a first backup: into an empty repository, with no local copy to start from. */
export async function benchBackup(lab: Homelab) {
  const [own, plain] = [join(lab.root, 'repository'), join(lab.folder, 'plain-repository')];
  const password = crypto.randomUUID();
  const restic = (repository: string, ...args: string[]) =>
    must(['restic', '--quiet', '--no-cache', '--repo', repository, ...args], { env: { RESTIC_PASSWORD: password } });
  await lab.stopAgent();
  lab.profile.backups = { repository: own, password };
  await restic(own, 'init');
  const { repo, folder } = await ledgerApp(lab, 'large');
  fill(folder);
  const times: Record<string, number[]> = { first: [], plainFirst: [], next: [], plainNext: [] };
  for (let index = 0; index < LARGE_ROUNDS; index++) {
    for (const path of [own, plain, join(lab.root, 'checkpoints')]) rmSync(path, { recursive: true, force: true });
    for (const repository of [own, plain]) await restic(repository, 'init');
    for (const [davit, baseline] of [
      [times.first, times.plainFirst],
      [times.next, times.plainNext],
    ]) {
      await must(['sync']);
      baseline.push(await timed(() => restic(plain, 'backup', folder)));
      davit.push(await timed(() => lab.ok('backup', repo.name)));
    }
  }
  report(`A backup of 1 GB in 20,000 files to a path, ${LARGE_ROUNDS} interleaved rounds`, {
    'restic backup': spread(times.plainFirst),
    'davit backup': `${spread(times.first)}  ${ratio(times.first, times.plainFirst)}`,
    'restic backup, again': spread(times.plainNext),
    'davit backup, again': `${spread(times.next)}  ${ratio(times.next, times.plainNext)}`,
  });
}
