import { readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { builtApp, mountedApp, server } from '../support/apps.js';
import { Homelab } from '../support/homelab.js';
import { startLoad } from '../support/load.js';
import { docker, must } from '../support/processes.js';
import { type Repo, writeFiles } from '../support/repo.js';
import { STORY, shared, spoilsShared, step } from '../support/shared.js';

let lab: Homelab;
let repo: Repo;
const commits: Record<string, string> = {};
const state = async () => (await lab.status(repo.name)).state;
const version = async (name: string) => {
  commits[name] = await lab.push(repo, { 'server.js': server(name) });
};

const fixture = shared(
  async () => {
    lab = await Homelab.create({ config: { keep_releases: 3, keep_history: 6 }, profile: { tls: 'none' } });
    repo = await lab.repo('shop', builtApp('v1'));
  },
  () => lab.close(),
);

test('the state follows an app from before its first deploy', STORY, async () => {
  await fixture.untouched();
  await step('an app is new, and a plan for it changes nothing', async () => {
    expect(await lab.status(repo.name)).toMatchObject({ state: 'new', commit: null, urls: [] });
    const plan = await lab.ok('plan', repo.name);
    expect(plan).toMatch(/web: build.*web: start \(it is new\).*\+ server\.js.*\+http:\/\/shop-\w+\.home\.test \{/s);
    expect([await lab.containers(), await docker('images', '-q', `davit/${repo.name}*/*`)]).toEqual([[], '']);
  });

  await step('it is outdated once its branch moves, and the plan names the strategy and files', async () => {
    await lab.ok('deploy', repo.name);
    expect(await lab.ok('plan', repo.name)).toContain('web: unchanged');
    await repo.commit({ 'server.js': server('v2') });
    expect(await state()).toBe('outdated');
    expect(await lab.ok('plan', repo.name)).toMatch(/side by side.*~ server\.js/s);
    expect(await lab.text(repo.name)).toBe('v1');
  });

  await step('it is degraded while paused, drifted once removed, and healed by the agent', async () => {
    const [id] = await lab.containers(repo.name);
    await docker('pause', id);
    expect(await lab.status(repo.name)).toMatchObject({ state: 'degraded', reason: 'web is paused' });
    await lab.ok('deploy', repo.name);
    expect(await state()).toBe('healthy');
    await docker('pause', ...(await lab.containers(repo.name)));
    expect(await lab.ok('deploy', repo.name)).toContain('web: start again');
    expect(await state()).toBe('healthy');
    await docker('rm', '-f', ...(await lab.containers(repo.name)));
    expect(await state()).toBe('drifted');
    await lab.serve();
    await lab.idle();
    expect(await state()).toBe('healthy');

    await docker('rm', '-f', ...(await lab.containers(repo.name)));
    expect(await lab.text(repo.name)).toBe('v2');
    await lab.idle();
    // After healing an app, the monitor leaves it alone for a minute, unless it happens to look while all is well.
    // A reload starts a new monitor, and the pause keeps that from healing while Compose is half way.
    await lab.reload();
    lab.agent?.kill('SIGSTOP');
    await must(['docker', 'compose', 'up', '-d', '--force-recreate'], { cwd: join(lab.root, 'apps', repo.name) });
    lab.agent?.kill('SIGCONT');
    await expect.poll(() => lab.log).toContain('it was replaced by hand');
    await lab.idle();
    expect([await state(), await lab.text(repo.name)]).toEqual(['healthy', 'v2']);
  });
});

test('it is deploying while it builds', async () => {
  await lab.ensureAgent();
  await repo.commit({
    'server.js': server(
      'v3',
      "while (!fs.existsSync('/go')) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50);",
    ),
  });
  await lab.webhook(repo);
  await expect
    .poll(async () => (await docker('ps', '-q', '--filter', `label=davit.app=${repo.name}`)).split('\n').length)
    .toBe(2);
  expect(await state()).toBe('deploying');
  await docker('exec', await docker('ps', '-ql', '--filter', `label=davit.app=${repo.name}`), 'touch', '/go');
  await lab.idle();
});

test('an app is stopped, started and rolled back, and keeps few releases', STORY, async () => {
  await lab.ensureAgent();
  await step('a stopped app stays stopped through pushes until it is started', async () => {
    await version('v4');
    await lab.ok('stop', repo.name);
    await version('v5');
    expect([await state(), (await lab.get(repo.name)).status]).toEqual(['stopped', 503]);
    expect((await lab.get(repo.name)).headers['x-content-type-options']).toBe('nosniff');
    expect((await lab.davit(['deploy', repo.name])).stderr).toContain(`davit start ${repo.name}`);
    await lab.ok('start', repo.name);
    expect([await state(), await lab.text(repo.name)]).toEqual(['healthy', 'v5']);
  });

  await step('a rollback needs no forge and no build, loses nothing, and stays put', async () => {
    await version('v6');
    renameSync(repo.url, `${repo.url}.away`);
    const load = startLoad(lab.url(repo.name), { clients: 4, slow: 1 });
    const output = await lab.ok('rollback', repo.name);
    expect([await lab.text(repo.name), output.includes('Building')]).toEqual(['v5', false]);
    await lab.ok('rollback', repo.name);
    expect((await load.stop()).lost).toEqual([]);
    renameSync(`${repo.url}.away`, repo.url);

    await lab.webhook(repo);
    await lab.stopAgent();
    await lab.serve();
    await lab.idle();
    expect(await lab.status(repo.name)).toMatchObject({ state: 'outdated', commit: commits.v4 });
    expect((await lab.davit(['rollback', repo.name])).stderr).toContain('no earlier release to go back to');
    const { releases } = JSON.parse(await lab.ok('history', repo.name, '--json'));
    await lab.ok(
      'rollback',
      repo.name,
      String(releases.find((each) => each.commit === commits.v5 && each.kept).number),
    );
    expect(await lab.text(repo.name)).toBe('v5');
    await lab.ok('deploy', repo.name);
    expect([await state(), await lab.text(repo.name)]).toEqual(['healthy', 'v6']);
  });

  await step('old releases and images are pruned to the stated counts', async () => {
    const images = await docker('images', '-q', `davit/${repo.name}*/*`);
    expect(new Set(images.split('\n')).size).toBe(3);
    expect(lab.query(`SELECT 1 FROM releases WHERE app = '${repo.name}'`)).toHaveLength(6);
    expect(await docker('images', '-q', 'node:lts-slim')).not.toBe('');
  });
});

test('a stack started by hand is unmanaged, gets no twin, and is adopted with its data in place', async () => {
  await lab.ensureAgent();
  const web = { environment: { JOURNAL: '/data/journal' }, volumes: ['./data:/data', 'store:/store'] };
  const files = mountedApp('by hand', web, { volumes: { store: null } });
  const photos = await lab.repo('photos', { ...files, 'server.js': server('adopted') });
  const folder = join(lab.folder, 'opt', photos.name);
  const project = `old_${lab.suffix}`;
  writeFiles(folder, { ...files, 'data/journal': 'earlier\n' });
  await must(['docker', 'compose', '-p', project, 'up', '-d'], { cwd: folder });
  await docker('exec', `${project}-web-1`, 'sh', '-c', 'echo stored >/store/file');

  expect((await lab.status(photos.name)).state).toBe('unmanaged');
  expect((await lab.davit(['deploy', photos.name])).stderr).toContain(`davit adopt ${photos.name}`);
  await photos.commit(
    mountedApp('adopted', { ...web, volumes: ['./elsewhere:/data', 'store:/store'] }, { volumes: { store: null } }),
  );
  expect((await lab.davit(['adopt', photos.name])).stderr).toContain(`web keeps /data in ${folder}/data`);
  expect(await lab.containers(photos.name)).toEqual([]);

  await photos.commit({ 'compose.yaml': files['compose.yaml'] });
  await lab.ok('adopt', photos.name);
  await lab.push(photos, { 'server.js': server('pushed') });
  expect((await lab.get(photos.name, '/', { method: 'POST', body: 'later' })).body).toBe('pushed');
  expect(readFileSync(join(folder, 'data/journal'), 'utf8')).toBe('earlier\nlater\n');
  expect(await lab.text(photos.name, '/file?path=/store/file')).toBe('stored\n');
  expect((await lab.status(photos.name)).state).toBe('healthy');
});

test('an engine that does not answer makes its apps unreachable', async () => {
  spoilsShared();
  await lab.ensureAgent();
  const commit = await repo.git('rev-parse', 'HEAD');
  await lab.stopAgent();
  lab.profile.docker = `unix://${lab.folder}/no.sock`;
  lab.save();
  expect(await lab.status(repo.name)).toMatchObject({ state: 'unreachable', commit });
});
