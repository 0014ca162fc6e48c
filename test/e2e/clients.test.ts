import { expect, test } from 'vitest';
import { mountedApp, server } from '../support/apps.js';
import { Homelab } from '../support/homelab.js';
import { startLoad } from '../support/load.js';
import { shared } from '../support/shared.js';

let lab: Homelab;
shared(
  async () => {
    lab = await Homelab.create({ profile: { tls: 'none' } });
  },
  () => lab.close(),
);

test('requests to another app wait while a service that it calls is replaced, or fails to be', async () => {
  const onNetwork = (web: object, top: object = {}) =>
    mountedApp('v1', web, { networks: { default: { name: `lan-${lab.suffix}`, external: true } }, ...top });
  const store = await lab.repo(
    'store',
    onNetwork(
      { networks: { default: { aliases: ['store'] } }, volumes: ['./data:/data'] },
      { 'x-davit': { sites: [] } },
    ),
  );
  const client = await lab.repo('client', onNetwork({ environment: { STORE_URL: 'http://store:3000' } }));
  const bystander = await lab.repo('bystander', onNetwork({}));
  for (const { name } of [store, client, bystander]) await lab.ok('deploy', name);
  const load = startLoad(lab.url(client.name, '/call?url=http://store:3000'), { clients: 3 });

  await store.commit({ 'server.js': server('v2', 'process.exit(1);') });
  expect((await lab.davit(['deploy', store.name])).code).toBe(1);
  await store.commit({ 'server.js': server('v3') });
  const printed = await lab.ok('deploy', store.name);
  await expect.poll(() => load.tally.bodies.has('v3')).toBe(true);

  const { lost, bodies } = await load.stop();
  expect([lost, [...bodies.keys()]]).toEqual([[], ['v1', 'v3']]);
  expect(printed).toContain(`${client.name}: hold its requests too`);
  expect(printed).not.toContain(bystander.name);
});
