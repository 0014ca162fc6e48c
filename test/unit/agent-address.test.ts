import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { createRelay } from '../../src/agent/relay.js';
import { loadConfig } from '../../src/config/load.js';
import { publicationOn } from '../../src/proxy/agent-site.js';
import { request } from '../support/http.js';
import { writeFiles } from '../support/repo.js';
import { standIn } from '../support/stand-in.js';

function published(keys: object) {
  const folder = mkdtempSync(join(tmpdir(), 'davit-address-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFiles(folder, {
    'davit.yaml': { public_url: 'https://davit.home.test', ...keys },
    'profiles/home.yaml': { domain: 'home.test' },
    'profiles/cloud.yaml': { domain: 'cloud.test', docker: 'ssh://cloud.test' },
  });
  const config = loadConfig(join(folder, 'davit.yaml'));
  return [...config.profiles.values()]
    .flatMap((profile) => {
      const { upstream, needsRelay, host } = publicationOn(config, profile) ?? {};
      const way = upstream ? `${upstream.address}:${upstream.port}` : 'no way';
      return host ? `${profile.name}: ${way}${needsRelay ? ' by relay' : ''}` : [];
    })
    .join();
}

it.each([
  [{}, 'home: davit_host:8750 by relay'],
  [{ public_url: 'https://davit.home.test/webhook' }, 'home: davit_host:8750 by relay'],
  [{ listen: '0.0.0.0:9000' }, 'home: davit_host:9000'],
  [{ public_url: 'https://davit.cloud.test' }, 'cloud: no way'],
  [{ public_url: 'https://davit.cloud.test', listen: '192.0.2.5:8750' }, 'cloud: 192.0.2.5:8750'],
  [
    { public_url: 'https://hooks.test', publish: { profile: 'cloud', upstream: 'agent.test' } },
    'cloud: agent.test:8750',
  ],
  [{ public_url: 'https://tunnel.example.test' }, ''],
  [{ public_url: 'http://nas.home.test:8750' }, ''],
  [{ publish: { enabled: false } }, ''],
])('with %j, the agent is served by %j', (keys, expected) => {
  expect(published(keys)).toBe(expected);
});

it('relays the published paths only, and says that it did', async () => {
  const agent = await standIn(({ body }) => [202, body ?? {}]);
  const relay = createRelay(new URL(agent.url).host, ['/webhook', '/api/*']);
  onTestFinished(() => void relay.close());
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  const send = (path: string) =>
    request(`http://127.0.0.1:${(relay.address() as AddressInfo).port}`, { path, method: 'POST', body: '{"a":1}' });

  expect(await send('/webhook?x=1')).toMatchObject({ status: 202, body: '{"a":1}' });
  expect((await send('/api/apps')).status).toBe(202);
  for (const path of ['/', '/metrics', '/webhook/x', '/api/../metrics', '/api/%2e%2e/metrics'])
    expect((await send(path)).status).toBe(404);
  expect(agent.calls.map(({ headers }) => headers['x-forwarded-for'])).toEqual(['127.0.0.1', '127.0.0.1']);
  agent.close();
  expect((await send('/webhook')).status).toBe(502);
});
