import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { builtApp, mountedApp, server } from '../support/apps.js';
import { Homelab } from '../support/homelab.js';
import { request } from '../support/http.js';
import { startLoad } from '../support/load.js';
import { attempt, docker } from '../support/processes.js';
import type { Repo } from '../support/repo.js';
import { STORY, shared, spoilsShared, step } from '../support/shared.js';
import { openWebSocket } from '../support/upstream.js';

const AGENT_ENV = { AGENT_ONLY: 'from the agent', BARE: 'from the agent' };
const blogApp = (version: string) => builtApp(version, { environment: { LEAK: '${AGENT_ONLY:-none}', BARE: null } });

let lab: Homelab;
let blog: Repo;
let chat: Repo;

const fixture = shared(
  async () => {
    lab = await Homelab.create();
    blog = await lab.repo('blog', blogApp('v1'));
    chat = await lab.repo('chat', mountedApp('chat'));
    await lab.serve(AGENT_ENV);
    await lab.idle();
  },
  () => lab.close(),
);

test('the agent deploys every source at start, over HTTPS', async () => {
  await fixture.untouched();
  expect(await lab.text(blog.name)).toBe('v1');
  expect(await lab.status(blog.name)).toMatchObject({
    profile: 'home',
    state: 'healthy',
    commit: await blog.git('rev-parse', 'HEAD'),
    urls: [lab.url(blog.name, '')],
  });
  expect((await request(`http://${blog.name}.home.test:${lab.ports.http}/a`)).headers.location).toBe(
    lab.url(blog.name, '/a'),
  );
});

test("the agent's environment reaches no app", async () => {
  expect(await lab.text(blog.name, '/env?name=LEAK')).toBe('none');
  expect(await lab.text(blog.name, '/env?name=BARE')).toBe('unset');
});

test("no app reaches Caddy's admin API", async () => {
  const proxy = await lab.proxyName();
  expect(await lab.text(blog.name, `/call?url=http://${proxy}:80/`)).toBe('Not found');
  expect(await lab.text(blog.name, `/call?url=http://${proxy}:2019/config/`)).toMatch(/^failed/);
});

test('pushes deploy with no loss, and deliveries that bring nothing new do not', STORY, async () => {
  await lab.ensureAgent(AGENT_ENV);
  await step("five deploys and a broken push lose no request, and another app's WebSocket stays open", async () => {
    const live = await lab.version(blog.name);
    const socket = await openWebSocket(lab.url(chat.name));
    const load = startLoad(lab.url(blog.name), { clients: 10, slow: 3 });
    for (const version of ['v2', 'v3', 'v4', 'v5', 'v6']) {
      await lab.push(blog, blogApp(version));
      expect(await lab.text(blog.name)).toBe(version);
    }
    const good = await blog.git('rev-parse', 'HEAD');
    await lab.push(blog, { 'server.js': server('broken', 'throw new Error("no such table");') });
    const { lost, bodies } = await load.stop();

    expect(lost).toEqual([]);
    expect([...bodies.keys()].sort()).toEqual([live, 'v2', 'v3', 'v4', 'v5', 'v6'].sort());
    expect(await socket.ask()).toBe('ok');
    socket.close();
    expect(lab.log).toContain('web: start side by side');
    expect(await lab.status(blog.name)).toMatchObject({ state: 'outdated', commit: good });
    expect(await lab.containers(blog.name)).toHaveLength(1);
    const { releases } = JSON.parse(await lab.ok('history', blog.name, '--json'));
    expect(releases[0]).toMatchObject({ state: 'failed', error: expect.stringContaining('no such table') });
  });

  await step('a wrong signature gets 401, and a replayed delivery changes nothing', async () => {
    const before = [await lab.containers(), lab.query('SELECT * FROM releases')];
    expect((await lab.webhook(blog, {}, 'guess')).status).toBe(401);
    for (const repo of [blog, chat]) expect((await lab.webhook(repo)).status).toBe(202);
    await lab.idle();
    expect([await lab.containers(), lab.query('SELECT * FROM releases')]).toEqual(before);
  });
});

test('a file that Compose refuses, and a build that fails, touch nothing', async () => {
  await lab.ensureAgent(AGENT_ENV);
  const before = await lab.containers();
  const compose = readFileSync(`${blog.clone}/compose.yaml`, 'utf8');
  await lab.push(blog, { 'compose.yaml': 'services:\n  web:\n    build: .\n    enviroment: {}\n' });
  expect((await lab.status(blog.name)).reason).toContain('compose.yaml:4: error: Unknown key "enviroment"');
  await blog.commit({ 'compose.yaml': compose, Dockerfile: 'FROM busybox\nRUN echo out of cheese && false\n' });
  const { code, stderr } = await lab.davit(['deploy', blog.name]);
  expect([code, stderr]).toEqual([1, expect.stringContaining('out of cheese')]);
  expect(await lab.containers()).toEqual(before);
});

test('with the agent killed and every container restarted, the site answers with the right version', async () => {
  const live = await lab.version(blog.name);
  await lab.stopAgent('SIGKILL');
  await docker('restart', ...(await lab.containers()));
  await expect.poll(() => lab.text(blog.name).catch(String)).toBe(live);
  expect(await lab.text(chat.name)).toBe('chat');
});

test('the CLI deploys with no agent, and two at once do not race', async () => {
  await lab.stopAgent('SIGKILL');
  await blog.commit(blogApp('v7'));
  const commit = await blog.commit({ 'server.js': server('v7', 'console.log("hello from v7");') });
  const runs = await Promise.all([lab.davit(['deploy', blog.name]), lab.davit(['deploy', blog.name])]);
  expect(runs.map(({ code }) => code)).toEqual([0, 0]);
  expect(runs.map(({ stdout }) => stdout).join()).toMatch(/Building web.*side by side.*Live after/s);
  expect(lab.query(`SELECT state FROM releases WHERE "commit" = '${commit}'`)).toEqual([{ state: 'succeeded' }]);
  expect(await lab.text(blog.name)).toBe('v7');
  expect(await lab.ok('logs', blog.name)).toContain('web | hello from v7');
  expect(await docker('ps', '--format', '{{.Names}}', '--filter', `label=davit.app=${blog.name}`)).toBe(
    `${blog.name}-web-1`,
  );
});

test('the folder on the server still works with plain Compose', async () => {
  const { stdout } = await attempt(['docker', 'compose', 'ps', '--services'], { cwd: `${lab.root}/apps/${blog.name}` });
  expect(stdout.trim()).toBe('web');
});

test('polling deploys with no webhook', async () => {
  spoilsShared();
  await lab.stopAgent();
  lab.config.poll = '1s';
  lab.save();
  await lab.serve();
  await lab.idle();
  await chat.commit({ 'server.js': server('polled') });
  await expect.poll(() => lab.text(chat.name)).toBe('polled');
});
