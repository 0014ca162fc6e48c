import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { collectOomKills, followOomKills } from '../../src/report/probes/crashes.js';
import { until } from '../support/homelab.js';
import { offlineAgent, offlineConfig } from '../support/offline-agent.js';

function event(container: string, seconds: number) {
  const Actor = { ID: container, Attributes: { 'davit.app': 'blog' } };
  return `${JSON.stringify({ Type: 'container', Action: 'oom', Actor, time: seconds, timeNano: seconds * 1e9 })}\n`;
}

// The lab's engine cannot watch control groups, so it never reports a kill, and this stands in for it.
test('each OOM kill is counted once, and is kept after the engine has forgotten it', async () => {
  const { agent } = offlineAgent(offlineConfig({}));
  const { server, profile } = agent.host('home');
  const filters: unknown[] = [];
  let remembered = event('a', 10);
  let stream: ServerResponse | undefined;
  const engine = createServer((request, response) => {
    const { pathname, searchParams } = new URL(request.url ?? '', 'http://engine');
    if (pathname !== '/events') return response.end('OK');
    filters.push(JSON.parse(searchParams.get('filters') ?? ''));
    response.write(remembered);
    if (searchParams.has('until')) response.end();
    else stream = response;
  });
  await once(engine.listen(profile.docker.slice('unix://'.length)), 'listening');
  onTestFinished(() => engine.close().closeAllConnections());
  await server.connect();

  const following = followOomKills(agent, 'home', AbortSignal.timeout(30_000));
  await until('the stream', () => stream);
  stream?.end(event('a', 20) + event('a', 20.01));
  await following;
  remembered = event('a', 20) + event('b', 30);
  expect(await collectOomKills(agent, 'home', 30_000)).toEqual([
    { app: 'blog', container: 'a', at: 10_000 },
    { app: 'blog', container: 'a', at: 20_000 },
    { app: 'blog', container: 'b', at: 30_000 },
  ]);
  expect(filters).toEqual(Array(2).fill({ event: ['oom'], label: [`davit.root=${profile.root}`] }));
});
