import { once } from 'node:events';
import express, { type Router } from 'express';
import { expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { adminRoutes } from '../../src/http/admin.js';
import { apiRoutes } from '../../src/http/api/api.js';
import { describeApi } from '../../src/http/openapi/describe.js';
import { request } from '../support/http.js';
import { offlineAgent, offlineConfig } from '../support/offline-agent.js';
import { freePort } from '../support/processes.js';

const TOKEN = 'admin-token-for-this-test';
const described = JSON.parse(JSON.stringify(describeApi()));

function routesOf({ stack }: Router, prefix: string) {
  return stack.flatMap(({ route }) =>
    route ? `${route.stack[0].method} ${prefix}${route.path.replace(/:(\w+)/g, '{$1}')}` : [],
  );
}

test('the description has each route under /api, and no other', () => {
  const { agent } = offlineAgent(offlineConfig({}));
  const served = [...routesOf(adminRoutes(agent), ''), ...routesOf(apiRoutes(agent), '/api')];
  const listed = Object.entries<object>(described.paths).flatMap(([path, methods]) =>
    Object.keys(methods).map((method) => `${method} ${path}`),
  );
  expect(listed.sort()).toEqual(served.filter((route) => route.includes(' /api/')).sort());
});

test('parameters have the bounds that the route checks', () => {
  expect(described.paths['/api/apps/{profile}/{app}/logs'].get.parameters).toMatchObject([
    { name: 'profile', in: 'path', required: true },
    { name: 'app', in: 'path', required: true },
    { name: 'service', in: 'query', required: false },
    { name: 'tail', required: false, schema: { type: 'integer', minimum: 1, maximum: 2000, default: 200 } },
  ]);
});

test('the agent answers as its description says', async () => {
  const { agent } = offlineAgent(offlineConfig({ admin_token: TOKEN, monitor: { image_updates: false } }));
  const target = { app: 'blog', profile: 'home', repo: '/blog', source: 0, branch: 'main', folder: '.', head: '' };
  agent.store.targets.put({ ...target, after: [] });
  const port = await freePort();
  const server = express().use(adminRoutes(agent)).listen(port, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  const values: Record<string, string> = { profile: 'home', app: 'blog' };
  const statuses: Record<string, number> = {};
  // The POSTs go first, so that there is a job and a report to read.
  for (const method of ['post', 'get']) {
    for (const [path, { [method]: operation }] of Object.entries<typeof described>(described.paths)) {
      if (!operation) continue;
      const url = `http://127.0.0.1:${port}${path.replace(/\{(\w+)\}/g, (_match, name) => values[name] ?? '1')}`;
      const { status, body } = await request(url, { method, headers: { authorization: `Bearer ${TOKEN}` } });
      const { content } = status < 400 ? operation.responses[status] : described.components.responses.Failure;
      const schema = z.fromJSONSchema(content['application/json'].schema);
      expect(schema.safeParse(JSON.parse(body)).error, `${method} ${path}`).toBeUndefined();
      statuses[`${method} ${path}`] = status;
    }
  }
  expect(statuses).toMatchObject({
    'post /api/apps/{profile}/{app}/deploy': 202,
    'post /api/apps/{profile}/{app}/restart': 502,
    'get /api/apps/{profile}/{app}': 200,
    'get /api/jobs/{job}': 200,
    'get /api/report': 200,
    'get /api/openapi.json': 200,
  });
});
