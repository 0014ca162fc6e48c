import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { mountedApp } from '../support/apps.js';
import { Homelab } from '../support/homelab.js';

test('the proxy gives up an idle connection before an app does, so no request meets its end', async () => {
  const lab = await Homelab.create({ profile: { tls: 'none' } });
  onTestFinished(() => lab.close());
  const counting = `let connections = 0;
    require('node:http').createServer((_request, response) => response.end(String(connections)))
      .on('connection', () => connections++).listen(3000);`;
  const repo = await lab.repo('idle', { ...mountedApp('', { init: true }), 'server.js': counting });
  await lab.ok('deploy', repo.name);
  const before = Number(await lab.text(repo.name));
  await sleep(1900);
  expect(Number(await lab.text(repo.name))).toBe(before + 1);
});
