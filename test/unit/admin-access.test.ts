import { once } from 'node:events';
import express from 'express';
import { expect, onTestFinished, test } from 'vitest';
import { adminRoutes } from '../../src/http/admin.js';
import { request } from '../support/http.js';
import { offlineAgent, offlineConfig } from '../support/offline-agent.js';
import { freePort } from '../support/processes.js';

const [ADMIN, METRICS] = ['admin-token-for-this-test', 'metrics-token-for-this-test'];
const ROUTES = [
  ...['', 'api/session', 'api/apps', 'api/apps/home/blog', 'api/apps/home/blog/logs', 'api/jobs/1', 'api/servers']
    .concat(
      'api/deliveries',
      'api/scheduled-jobs',
      'api/openapi.json',
      'api/scheduled-jobs/runs/1',
      'api/certificates',
      'api/report',
      'metrics',
      'metrics/targets',
      'metrics/apps/home/blog/web-1:80',
    )
    .map((path) => `GET /${path}`),
  ...['deploy', 'rollback', 'stop', 'start', 'restart'].map((action) => `POST /api/apps/home/blog/${action}`),
  'POST /api/report',
  'POST /api/apps/home/blog/jobs/tidy/run',
];
const bearer = (token: string) => ({ authorization: `Bearer ${token}` });

async function serve(config: object = { admin_token: ADMIN, metrics_token: METRICS }) {
  const { agent } = offlineAgent(offlineConfig(config));
  agent.store.targets.put({
    app: 'blog',
    profile: 'home',
    repo: '/blog',
    source: 0,
    branch: 'main',
    folder: '.',
    head: '',
    after: [],
  });
  const port = await freePort();
  const server = express().use(adminRoutes(agent)).listen(port, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  const call = (route: string, headers: object = {}, body?: string) => {
    const [method, path] = route.split(' ');
    return request(`http://127.0.0.1:${port}${path}`, {
      method,
      body,
      headers: { 'content-type': 'application/json', ...headers },
    });
  };
  const logIn = async (token = ADMIN, headers: object = {}) => {
    const answer = await call('POST /api/session', headers, JSON.stringify({ token }));
    const [setCookie = ''] = answer.headers['set-cookie'] ?? [];
    return { ...answer, setCookie, cookie: setCookie.split(';')[0], csrf: JSON.parse(answer.body).csrf_token };
  };
  return { agent, call, logIn };
}

test('with no token set, everything is off', async () => {
  const { call } = await serve({ metrics_token: METRICS });
  for (const route of [...ROUTES, 'POST /api/session', 'GET /assets/main.js'])
    expect(await call(route, bearer(METRICS)), route).toMatchObject({
      status: 404,
      body: expect.stringContaining('admin_token'),
    });
});

test('every route needs the token', async () => {
  const { call, agent } = await serve();
  for (const route of ROUTES) {
    const { status, body } = await call(route, { cookie: 'davit_login=made-up' });
    expect([route, status, body.includes('blog')]).toEqual([route, 401, false]);
  }
  expect(agent.store.jobs.unfinished()).toEqual([]);
  expect(JSON.parse((await call('GET /api/apps', bearer(ADMIN))).body).apps).toMatchObject([
    { name: 'blog', state: 'unreachable' },
  ]);
});

test('the metrics token opens the metrics and nothing else', async () => {
  const { call, logIn } = await serve();
  expect((await call('GET /metrics', bearer(METRICS))).body).toContain('davit_server_up{profile="home"} 0');
  expect((await call('GET /api/apps', bearer(METRICS))).status).toBe(401);
  expect((await logIn(METRICS)).status).toBe(401);
});

test('a login is a guarded cookie, and changes need its CSRF token', async () => {
  const { call, logIn, agent } = await serve();
  const { cookie, setCookie, csrf } = await logIn();
  expect(setCookie).toMatch(/; HttpOnly; SameSite=Strict$/);
  expect((await logIn(ADMIN, { 'x-forwarded-proto': 'https' })).setCookie).toContain('; Secure');
  const page = await call('GET /', { cookie: `davit_login=from-a-sibling; ${cookie}` });
  expect(page.status).toBe(200);
  expect(page.headers['content-security-policy']).toMatch(
    /^default-src 'none'; script-src 'self'; .*frame-ancestors 'none'/,
  );

  const deploy = 'POST /api/apps/home/blog/deploy';
  expect((await call(deploy, { cookie })).status).toBe(403);
  expect((await call(deploy, { cookie, 'x-csrf-token': (await logIn()).csrf })).status).toBe(403);
  expect(agent.store.jobs.unfinished()).toEqual([]);
  expect((await call(deploy, { cookie, 'x-csrf-token': csrf })).status).toBe(202);
  expect(agent.store.jobs.unfinished()).toMatchObject([{ kind: 'deploy', subject: 'blog', trigger: 'dashboard' }]);
});

test('logging out ends one login, and a new token ends them all', async () => {
  const { call, logIn, agent } = await serve();
  const [first, second] = [await logIn(), await logIn()];
  const statuses = () =>
    Promise.all([first, second].map(async ({ cookie }) => (await call('GET /api/session', { cookie })).status));
  await call('DELETE /api/session', { cookie: first.cookie, 'x-csrf-token': first.csrf });
  expect(await statuses()).toEqual([401, 200]);
  agent.config = { ...agent.config, admin_token: 'another-token-for-this-test' };
  expect(await statuses()).toEqual([401, 401]);
});

test('wrong tokens are limited for each client, and a login outlasts that', async () => {
  const { call, logIn } = await serve();
  const { cookie } = await logIn();
  for (let tries = 0; tries < 5; tries++) {
    expect((await logIn('wrong')).status).toBe(401);
    expect((await call('GET /api/apps', bearer('wrong'))).status).toBe(401);
  }
  expect(await logIn()).toMatchObject({ status: 429, headers: { 'retry-after': expect.stringMatching(/^\d+$/) } });
  expect((await call('GET /api/apps', bearer(ADMIN))).status).toBe(429);
  expect((await call('GET /api/apps', { cookie })).status).toBe(200);
  expect((await logIn(ADMIN, { 'x-forwarded-for': '192.0.2.200' })).status).toBe(200);

  for (let client = 0; client < 90; client++) await logIn('wrong', { 'x-forwarded-for': `192.0.2.${client}` });
  expect((await logIn(ADMIN, { 'x-forwarded-for': '192.0.2.200' })).status).toBe(429);
});

test.each([
  ['POST /api/session', `{"token": ${ADMIN}}`, 400],
  ['POST /api/session', '{"token": ["x"]}', 400],
  ['POST /api/apps/home/blog/rollback', '{"release": "last"}', 400],
  ['POST /api/apps/home/blog/deploy', '{"release": 1}', 400],
  ['POST /api/apps/home/blog/remove', '{}', 404],
  ['POST /api/apps/home/wiki/stop', '{}', 404],
  ['POST /api/apps/away/blog/stop', '{}', 404],
  ['POST /api/apps/home/blog/stop', '{}', 502],
  ['GET /api/apps/home/blog/logs?tail=0', undefined, 400],
  ['GET /api/apps/home/%zz', undefined, 400],
  ['GET /api/jobs/9', undefined, 404],
])('%s with %s gets %i and a reason', async (route, body, status) => {
  const answer = await (await serve()).call(route, bearer(ADMIN), body);
  expect([answer.status, JSON.parse(answer.body)]).toEqual([status, { error: expect.stringMatching(/\w+ \w+/) }]);
  expect(answer.body).not.toContain('admin-tok');
});

test('the body of an action counts whatever its content type says', async () => {
  const headers = { ...bearer(ADMIN), 'content-type': 'application/x-www-form-urlencoded' };
  const { call } = await serve();
  for (const body of ['{"release": "last"}', 'release=3'])
    expect((await call('POST /api/apps/home/blog/rollback', headers, body)).status).toBe(400);
});
