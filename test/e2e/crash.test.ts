import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { mountedApp, server, sleeper } from '../support/apps.js';
import { Homelab, until } from '../support/homelab.js';
import { journalOf, ledger, WRECKER } from '../support/ledger.js';
import { startLoad } from '../support/load.js';
import { docker, must } from '../support/processes.js';
import { CHECKOUT } from '../support/releases/fixtures.js';
import type { Repo } from '../support/repo.js';
import { shared } from '../support/shared.js';
import { tripwire } from '../support/tripwire.js';

// FAULTS=all kills the agent before and after every step. Otherwise FAULT_SEED picks a few.
const everything = process.env.FAULTS === 'all';
const seed = Number(process.env.FAULT_SEED ?? (await must([join(CHECKOUT, 'scripts/fault-seed')])));

let lab: Homelab;
let wire: Awaited<ReturnType<typeof tripwire>>;
shared(
  async () => {
    lab = await Homelab.create({ profile: { tls: 'none' } });
    wire = await tripwire(join(lab.folder, 'docker.sock'));
    lab.profile.docker = wire.docker;
    lab.save();
    await lab.ensureAgent();
  },
  () => lab.close().finally(() => wire.close()),
);

/** Some of the points before and after these steps. Sorted, so that a seed's pick does not depend on which step came first. */
function pointsOf(steps: string[], count: number) {
  const all = steps.toSorted().flatMap((step) => ['before', 'after'].map((when) => ({ when, step })));
  const [few] = fc.sample(fc.shuffledSubarray(all, { minLength: count, maxLength: count }), { seed, numRuns: 1 });
  return everything ? all : few;
}

/** Pushes a version, kills the agent at one step of its release, and returns the commit. */
async function pushAndKill(repo: Repo, code: string, { when, step }: { when: string; step: string }) {
  const commit = await repo.commit({ 'server.js': code });
  let killed = false;
  const steps = await wire.watch(
    async () => {
      expect((await lab.webhook(repo)).status).toBe(202);
      await until(`the kill ${when} ${step}`, () => (killed ? !lab.serving : lab.isIdle()));
    },
    (reached) => {
      if (reached !== step) return undefined;
      killed = true;
      lab.agent?.kill('SIGKILL');
      return when === 'before' ? 'drop' : undefined;
    },
  );
  expect(steps).toContain(step);
  expect(lab.agent?.signalCode).toBe('SIGKILL');
  return commit;
}

const held = { environment: { JOURNAL: '/data/journal' }, volumes: ['./data:/data'] };

test.each([
  ['side by side', {}],
  ['hold', held],
])(
  `kill -9 at the steps of a %s switch loses no request, write or webhook (seed ${seed})`,
  { timeout: 1_800_000 },
  async (name, web) => {
    const repo = await lab.repo(name.slice(0, 4), mountedApp('start', web, { 'x-davit': { watch: '0s' } }));
    await lab.ok('deploy', repo.name);
    await lab.idle();
    const load = startLoad(lab.url(repo.name), { clients: 4, pauseMs: 30, forMs: 1_800_000 });
    // Two rehearsals show which steps every release takes, to either slot, and not only the first.
    const rehearse = (version: string) => wire.watch(() => lab.push(repo, { 'server.js': server(version) }));
    const [first, second] = [await rehearse('first'), await rehearse('second')];
    const steps = first.filter((step) => second.includes(step));
    expect(steps.join()).toMatch(/create container.*start container.*flip proxy.*delete container/);
    const points = pointsOf(steps, 4);

    for (const point of points) {
      const version = `${point.when} ${point.step}`;
      const commit = await pushAndKill(repo, server(version), point);
      await lab.serve();
      await lab.idle();
      expect(await lab.text(repo.name)).toBe(version);
      expect(await lab.status(repo.name), version).toMatchObject({ state: 'healthy', commit });
      expect(await lab.containers(repo.name), version).toHaveLength(1);
      expect(load.tally.lost, version).toEqual([]);
    }
    const { lost, acknowledged, sent } = await load.stop();
    expect(lost).toEqual([]);
    const journal = join(lab.root, 'apps', repo.name, 'data/journal');
    expect(existsSync(journal)).toBe(web === held);
    if (web === held) expect(readFileSync(journal, 'utf8').trim().split('\n').sort()).toEqual(acknowledged.sort());
    if (everything) console.log(`${name}: ${points.length} kills, ${sent} requests, ${lost.length} lost`);
  },
);

test(`kill -9 at the steps of undoing an upgrade with its data loses no request or write (seed ${seed})`, {
  timeout: 3_600_000,
}, async () => {
  const store = sleeper({ volumes: ['./store:/store'] });
  const repo = await lab.repo('wreck', ledger({ depends_on: ['store'], restart: 'always' }, {}, { store }));
  await lab.ok('deploy', repo.name);
  await lab.idle();
  const load = startLoad(lab.url(repo.name), { clients: 3, pauseMs: 50, forMs: 3_600_000 });
  const steps = await wire.watch(() => lab.push(repo, { 'server.js': WRECKER }));
  expect(steps.join()).toMatch(/pause container.*copy data.*unpause container.*clear data.*restore data.*unpin proxy/);
  const ofData = steps.filter((step) => /data|pause|pin|(start|stop) container/.test(step));
  // Frozen, and half restored, are never left to chance.
  const always = [
    { when: 'before', step: 'copy data' },
    { when: 'before', step: 'restore data' },
  ];

  for (const point of [...always, ...pointsOf(ofData, 1)]) {
    const where = `${point.when} ${point.step}`;
    await pushAndKill(repo, `${WRECKER}// ${where}`, point);
    await lab.serve();
    await lab.idle();
    const states = await docker('inspect', '--format={{.State.Status}}', ...(await lab.containers(repo.name)));
    expect([await lab.text(repo.name), states, load.tally.lost], where).toEqual(['v1', 'running\nrunning', []]);
  }
  const { lost, acknowledged, sent } = await load.stop();
  expect([lost, journalOf(lab, repo.name)]).toEqual([[], acknowledged.sort()]);
  if (everything) console.log(`undo: ${ofData.length * 2} kills, ${sent} requests, ${lost.length} lost`);
});

test('SIGTERM in the middle of a hold puts the old version back, and the next start deploys', async () => {
  const repo = await lab.repo('term', mountedApp('v1', held));
  await lab.ok('deploy', repo.name);
  const load = startLoad(lab.url(repo.name), { clients: 4 });
  await repo.commit({
    'server.js': server(
      'v2',
      "fs.writeFileSync('/data/waiting', ''); while (!fs.existsSync('/data/go')) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50);",
    ),
    'compose.yaml': mountedApp('', { ...held, init: true })['compose.yaml'],
  });
  await lab.webhook(repo);
  const data = join(lab.root, 'apps', repo.name, 'data');
  await until('the new container', () => existsSync(join(data, 'waiting')));
  await lab.stopAgent('SIGTERM');
  expect([lab.agent?.exitCode, await lab.text(repo.name), (await lab.containers(repo.name)).length]).toEqual([
    0,
    'v1',
    1,
  ]);

  await docker('exec', (await lab.containers(repo.name))[0], 'touch', '/data/go');
  await lab.serve();
  await lab.idle();
  expect([await lab.text(repo.name), (await load.stop()).lost]).toEqual(['v2', []]);
});
