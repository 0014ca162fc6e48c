import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { mounted, mountedApp, server, sleeper } from '../support/apps.js';
import { Homelab } from '../support/homelab.js';
import { docker, freePort } from '../support/processes.js';
import { shared } from '../support/shared.js';

let lab: Homelab;
shared(
  async () => {
    lab = await Homelab.create({ profile: { tls: 'none' } });
  },
  () => lab.close(),
);

test('a service on 127.0.0.1 gets no site until the lines that davit prints are added', async () => {
  const port = await freePort();
  const web = { ports: [`127.0.0.1:${port}:3000`] };
  const repo = await lab.repo('local', mountedApp('local', web));
  const said = await lab.ok('deploy', repo.name);
  expect(said).toContain('No site, since web is published only on 127.0.0.1');
  expect((await lab.get(repo.name)).status).toBe(404);
  await repo.commit(mountedApp('local', web, parse(said.slice(said.indexOf('x-davit:')))));
  await lab.ok('deploy', repo.name);
  expect((await lab.get(repo.name)).status).toBe(403);
  expect(JSON.parse(await lab.ok('sites', '--json'))).toMatchObject({
    sites: expect.arrayContaining([expect.objectContaining({ host: `${repo.name}.home.test`, reach: 'the LAN' })]),
    ports: [{ address: '127.0.0.1', port: String(port), app: repo.name, reach: 'this server' }],
  });
});

test('a site on an unusual port is found by asking, and no later push drops it unasked', async () => {
  const chatter = `require('node:net').createServer((socket) => socket.on('error', () => {}).end('hello\\n')).listen(7002);`;
  const web = mounted({ expose: [7001, 7002], environment: { PORT: 7001 }, restart: undefined });
  const repo = await lab.repo('odd', { 'server.js': server('odd', chatter), 'compose.yaml': { services: { web } } });
  expect(await lab.ok('plan', repo.name)).toContain('asks web:7001, web:7002 for HTTP');
  expect(await lab.ok('deploy', repo.name)).not.toContain('No site');
  expect(await lab.text(repo.name)).toBe('odd');
  const policy = await docker('inspect', '--format={{.HostConfig.RestartPolicy.Name}}', `${repo.name}-web-1`);
  expect([policy, await lab.ok('deploy', repo.name)]).toEqual([
    'unless-stopped',
    expect.stringContaining('Nothing to change'),
  ]);

  await repo.commit({ 'server.js': server('v2', chatter), 'compose.yaml': { services: { web, admin: mounted() } } });
  await lab.ok('deploy', repo.name);
  expect(await lab.text(repo.name, '/env?name=PORT')).toBe('7001');
  await repo.commit({ 'compose.yaml': { services: { idle: sleeper() } } });
  const refused = await lab.davit(['deploy', repo.name]);
  expect([refused.stderr, await lab.text(repo.name)]).toEqual([expect.stringContaining('would take'), 'v2']);
});

test('an app that is deployed already is asked only where its file says so', async () => {
  const repo = await lab.repo('later', { 'compose.yaml': { services: { idle: sleeper() } } });
  await lab.ok('deploy', repo.name);
  const web = { expose: [7001], environment: { PORT: 7001 } };
  await repo.commit(mountedApp('later', web));
  expect(await lab.ok('deploy', repo.name)).toContain('No site');
  expect((await lab.get(repo.name)).status).toBe(404);
  await repo.commit(mountedApp('later', web, { 'x-davit': { discover: true } }));
  await lab.ok('deploy', repo.name);
  expect(await lab.text(repo.name)).toBe('later');
});

test('Traefik’s labels give the sites, and one with a login that davit cannot follow waits for the profile', async () => {
  const router = (name: string, more = {}) => ({
    [`traefik.http.routers.${name}.rule`]: `Host(\`${name}.example.test\`)`,
    [`traefik.http.services.${name}.loadbalancer.server.port`]: 3000,
    ...more,
  });
  const login = (name: string, middleware: string) =>
    router(name, { [`traefik.http.routers.${name}.middlewares`]: middleware });
  const stack = (labels: object) => ({
    'compose.yaml': { services: { shop: mounted({ labels }), admin: mounted({ labels: login('admin', 'lan@file') }) } },
  });
  const repo = await lab.repo('labelled', { 'server.js': server('v1'), ...stack(router('shop')) });
  const statuses = () =>
    Promise.all(
      ['shop.example.test', 'admin.example.test', repo.name].map(async (host) => (await lab.get(host)).status),
    );
  expect(await lab.ok('deploy', repo.name)).toMatch(/admin is not published.*lan@file.*middlewares:/s);
  expect(await statuses()).toEqual([200, 404, 404]);
  lab.profile.middlewares = { 'lan@file': { access: '192.0.2.0/24' } };
  lab.save();
  await lab.ok('deploy', repo.name);
  expect(await statuses()).toEqual([200, 403, 404]);
  await repo.commit(stack(login('shop', 'sso@file')));
  expect((await lab.davit(['deploy', repo.name])).stderr).toMatch(/would take shop.example.test down.*sso@file/s);
});
