import { readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { beforeEach, expect, test } from 'vitest';
import { builtApp, mountedApp, server } from '../support/apps.js';
import { gitServer } from '../support/git-server.js';
import { Homelab } from '../support/homelab.js';
import { request } from '../support/http.js';
import { startLoad } from '../support/load.js';
import { docker, must } from '../support/processes.js';
import type { Repo } from '../support/repo.js';
import { shared, spoilsShared } from '../support/shared.js';

let lab: Homelab;
let forge: Awaited<ReturnType<typeof gitServer>>;
let app: Repo;
let other: Repo;
const answer = (repo: Repo) => lab.text(repo.name).catch(String);

shared(
  async () => {
    lab = await Homelab.create({ config: { git_timeout: '20s' } });
    forge = await gitServer(join(lab.folder, 'forge'), 'forge-token');
    app = await lab.repo('app', mountedApp('v1'), null);
    lab.config.sources.push({ repo: `${forge.url}/me/${app.name}.git`, token: 'forge-token' });
    other = await lab.repo('other', builtApp('other'));
    lab.program.splice(1, 0, '--max-old-space-size=96');
    await lab.serve();
    await lab.idle();
  },
  () => lab.close().finally(() => forge.close()),
);
beforeEach(() => lab.ensureAgent());

test('a Caddy that is killed or removed comes back, with its certificates', async () => {
  const live = await lab.version(app.name);
  const certificates = async () =>
    docker('exec', await lab.proxyName(), 'sh', '-c', 'cat /data/caddy/certificates/local/app-*/*.crt');
  const before = await certificates();
  for (const command of [['kill'], ['rm', '-f']]) {
    await docker(...command, await lab.proxyName());
    await expect.poll(() => answer(app)).toBe(live);
  }
  expect(await certificates()).toBe(before);
  await lab.idle();
});

test('a forge that is down or hangs holds up no other app, and the accepted push is not lost', async () => {
  const live = await lab.version(app.name);
  forge.mode = 'down';
  await lab.push(app, { 'server.js': server('v2') });
  expect([await answer(app), lab.log]).toEqual([live, expect.stringContaining('Cannot fetch')]);
  forge.mode = 'hanging';
  await lab.webhook(app);
  await other.commit({ 'server.js': server('not held up') });
  await lab.webhook(other);
  await expect.poll(() => answer(other)).toBe('not held up');
  forge.mode = 'up';
  await expect.poll(() => answer(app), { timeout: 120_000 }).toBe('v2');
  await lab.idle();
});

test('a container that passes readiness and crashes soon after is rolled back', async () => {
  const live = await lab.version(app.name);
  await lab.push(app, { 'server.js': server('doomed') });
  await lab.get(app.name, '/crash');
  await expect.poll(() => answer(app)).toBe(live);
  await lab.idle();
  const { releases } = JSON.parse(await lab.ok('history', app.name, '--json'));
  expect(releases.slice(0, 2)).toMatchObject([
    { kind: 'rollback', trigger: 'monitor', state: 'succeeded' },
    { state: 'failed', error: expect.stringContaining('web crashed within 30s of going live') },
  ]);
  await lab.webhook(app);
  await lab.idle();
  expect(await answer(app)).toBe(live);
  await lab.push(app, { 'server.js': server(live) });
});

test('200 pushes in a burst collapse to a few deploys of the newest, and lose no request', async () => {
  const count = () => lab.query(`SELECT 1 FROM releases WHERE app = '${app.name}'`).length;
  const before = count();
  await app.commit({ 'server.js': server('first of the burst') });
  const script = Array.from({ length: 200 }, (_, index) => {
    const content = server(`burst ${index}`);
    return `commit refs/heads/burst\ncommitter t <t@example.com> ${index} +0000\ndata 0\n${index === 0 ? 'from refs/heads/main\n' : ''}M 644 inline server.js\ndata ${Buffer.byteLength(content)}\n${content}\n`;
  });
  await must(['git', 'fast-import', '--quiet'], { cwd: app.url, input: script.join('') });
  const commits = (await must(['git', 'rev-list', '--reverse', 'main..burst'], { cwd: app.url })).split('\n');
  const load = startLoad(lab.url(app.name), { clients: 4 });
  for (const commit of commits) {
    writeFileSync(join(app.url, 'next'), `${commit}\n`);
    renameSync(join(app.url, 'next'), join(app.url, 'refs/heads/main'));
    expect((await lab.webhook(app, { after: commit })).status).toBe(202);
  }
  await lab.idle();
  expect([await answer(app), (await load.stop()).lost]).toEqual(['burst 199', []]);
  expect(count() - before).toBeLessThan(20);
});

test('a build that never ends is cut off', async () => {
  const live = await lab.version(other.name);
  lab.config.build_timeout = '8s';
  lab.save();
  await other.commit({ Dockerfile: 'FROM busybox\nRUN sleep 3600\n' });
  const { code, stderr } = await lab.davit(['deploy', other.name]);
  expect([code, stderr]).toEqual([1, expect.stringContaining('did not end within 8s')]);
  expect(await answer(other)).toBe(live);
  await other.git('reset', '--hard', 'HEAD~');
  await other.commit({});
  delete lab.config.build_timeout;
  await lab.reload();
});

test('many large unsigned bodies and slow clients exhaust nothing, and a good delivery gets in', async () => {
  const body = Buffer.alloc(24e6, 'x');
  const headers = { 'x-hub-signature-256': `sha256=${'0'.repeat(64)}`, 'x-github-event': 'push' };
  const answers = await Promise.all(
    // Together more than the spool takes, and twice the memory that is allowed below.
    Array.from({ length: 26 }, () =>
      request(lab.agentUrl('/webhook'), { method: 'POST', headers, body }).then(
        ({ status }) => status,
        () => 'cut off',
      ),
    ),
  );
  expect(Number(await must(['ps', '-o', 'rss=', '-p', String(lab.agent?.pid)]))).toBeLessThan(300_000);
  expect(answers).toContain(401);
  expect(answers.filter((status) => ![401, 503, 'cut off'].includes(status))).toEqual([]);

  const slow = Array.from({ length: 600 }, () =>
    connect(lab.ports.agent, '127.0.0.1')
      .on('error', () => {})
      .resume(),
  );
  for (const socket of slow) socket.write('POST /webhook HTTP/1.1\r\nHost: agent\r\n');
  await expect.poll(() => slow.some(({ connecting }) => connecting)).toBe(false);
  expect((await lab.webhook(other)).status).toBe(202);
  await expect.poll(() => slow.every(({ destroyed }) => destroyed)).toBe(true);
  await lab.idle();
});

test('SIGHUP applies a new config, and refuses a bad one', async () => {
  lab.save({ 'davit.yaml': 'sourcez: []\n' });
  lab.agent?.kill('SIGHUP');
  await expect.poll(() => lab.log).toMatch(/The new config is refused.*sourcez/);
  expect((await lab.webhook(other)).status).toBe(202);
  const added = await lab.repo('added', mountedApp('added'));
  lab.agent?.kill('SIGHUP');
  await expect.poll(() => answer(added)).toBe('added');
  await lab.idle();
});

test.each([
  ['damaged', (path: string) => writeFileSync(path, readFileSync(path).fill(7, 4096))],
  ['missing', (path: string) => rmSync(path)],
])('a %s database is reported and rebuilt, with no app restarted', async (word, harm) => {
  // The history can show a kept release only if the app has had two.
  if ((await lab.version(app.name)) === 'v1') await lab.push(app, { 'server.js': server('second') });
  const started = async () =>
    docker('inspect', '--format', '{{.Id}} {{.State.StartedAt}}', ...(await lab.containers()));
  const setAside = () => readdirSync(join(lab.folder, 'data')).filter((name) => /^davit\.db\.damaged-\d+$/.test(name));
  const [before, earlier] = [await started(), setAside()];
  await lab.stopAgent();
  harm(join(lab.folder, 'data/davit.db'));
  await lab.serve();
  await lab.idle();
  expect(lab.log).toMatch(new RegExp(`The database.* is ${word}`));
  expect(setAside()).toHaveLength(earlier.length + (word === 'damaged' ? 1 : 0));
  expect(await started()).toBe(before);
  expect(JSON.parse(await lab.ok('status', '--json')).apps.map(({ state }) => state)).toEqual(
    lab.config.sources.map(() => 'healthy'),
  );
  expect(await lab.ok('history', app.name)).toContain('kept');
});

test('with no agent, a deploy brings back a removed Caddy and then exits', async () => {
  await lab.stopAgent();
  await docker('rm', '-f', await lab.proxyName());
  await lab.ok('deploy', app.name);
  expect((await lab.get(other.name)).status).toBe(200);
});

test("with the server's records lost, an app serves on until it is taken back", async () => {
  spoilsShared();
  await lab.stopAgent();
  const before = await answer(other);
  rmSync(join(lab.root, 'state'), { recursive: true });
  await lab.ok('adopt', app.name);
  expect([await answer(other), (await lab.status(other.name)).state]).toEqual([before, 'unmanaged']);
  await lab.ok('adopt', other.name);
  expect([await answer(other), (await lab.status(other.name)).state]).toEqual([before, 'healthy']);
});
