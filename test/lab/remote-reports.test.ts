import { expect, test } from 'vitest';
import { mountedApp } from '../support/apps.js';
import { Homelab, until } from '../support/homelab.js';
import { request } from '../support/http.js';
import { HttpInbox } from '../support/inboxes.js';
import { LabHost } from '../support/lab-host.js';
import { shared } from '../support/shared.js';

const TOKEN = 'admin-token-for-this-test';

let lab: Homelab;
let nas: LabHost;
let hooks: HttpInbox;
let app: string;

const get = (path: string) => request(lab.agentUrl(path), { headers: { authorization: `Bearer ${TOKEN}` } });
const report = async () => JSON.parse((await lab.davit(['report', '--json'])).stdout);

shared(
  async () => {
    hooks = await HttpInbox.open();
    const monitor = { interval: '500ms', disk_percent: 100, image_updates: false };
    const config = { admin_token: TOKEN, monitor, notify: [{ webhook: hooks.origin }] };
    [lab, nas] = await Promise.all([Homelab.create({ config }), LabHost.start('nas', '10.99.70.2')]);
    lab.profile = nas.profile();
    app = (await lab.repo('blog', mountedApp('posts 3\n', {}, { 'x-davit': { metrics: { port: 3000 }, watch: '0s' } })))
      .name;
    await lab.serve();
    await lab.idle();
  },
  async () => {
    await lab?.close();
    await nas?.stop();
    hooks?.close();
  },
);

test('a server over SSH is reported on and scraped', async () => {
  expect(await report()).toMatchObject({
    ok: true,
    apps: [{ name: app, state: 'healthy', requests: [{ url: nas.url(app), status: 200 }] }],
    certificates: [{ state: 'ok', trusted: true }],
    servers: [{ reachable: true, memory: { total_bytes: expect.any(Number) } }],
  });
  const [{ labels }] = JSON.parse((await get('/metrics/targets')).body);
  expect(await get(labels.__metrics_path__)).toMatchObject({ status: 200, body: 'posts 3\n' });
});

test('losing it is one alert, not one for each app, and its targets stay listed', async () => {
  expect(JSON.parse((await get('/metrics/targets')).body)).toHaveLength(1);
  const reconnect = await nas.cutSsh();
  await until('the alert', () => hooks.messages().length > 0);
  await expect.poll(async () => JSON.parse((await get('/api/apps')).body).apps[0].state).toBe('unreachable');
  expect(JSON.parse((await get('/metrics/targets')).body)).toHaveLength(1);
  await reconnect();
  await until('the all-clear', () => hooks.messages().length > 1);
  expect(hooks.messages().map(({ event }) => event)).toEqual(['server.down', 'server.up']);
});
