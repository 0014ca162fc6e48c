import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { mountedApp, server } from '../support/apps.js';
import { Homelab, until } from '../support/homelab.js';
import { startLoad } from '../support/load.js';
import { attempt, docker } from '../support/processes.js';
import type { Repo } from '../support/repo.js';
import { shared } from '../support/shared.js';

let lab: Homelab;
let [vault, nosy] = [] as Repo[];
let base: string;

shared(
  async () => {
    lab = await Homelab.create({ profile: { tls: 'none' } });
    const sites = [{}, { host: 'lan', access: 'private' }, { host: 'wide', access: '10.0.0.0/8' }];
    vault = await lab.repo('vault', mountedApp('secret', {}, { 'x-davit': { sites } }));
    nosy = await lab.repo('nosy', mountedApp('nosy'));
    await lab.ok('deploy', vault.name);
    await lab.ok('deploy', nosy.name);
    base = (await lab.proxyName()).replace(/-proxy$/, '');
  },
  () => lab.close(),
);

const webOf = (repo: Repo) => `${repo.name}-web-1`;
const networksOf = async (container: string) =>
  JSON.parse(await docker('inspect', '--format={{json .NetworkSettings.Networks}}', container));
const addressesOf = async (container: string) =>
  Object.values(await networksOf(container)).map(({ IPAddress }) => IPAddress);

/** What `nosy` gets from an address: the body, a status, or nothing. */
async function asNosy(address: string, host = 'any') {
  const wget = ['wget', '-T', '1', '-qO-', '--header', `Host: ${host}.home.test`, `http://${address}/`];
  const { stdout, stderr } = await attempt(['docker', 'exec', webOf(nosy), 'timeout', '5', ...wget]);
  return stdout || (/HTTP\S+ (\d+)/.exec(stderr)?.[1] ?? '');
}

async function directly() {
  const places = [...(await addressesOf(webOf(vault))), webOf(vault), `${vault.name}_web_any`];
  return (await Promise.all(places.map((place) => asNosy(`${place}:3000`)))).join('');
}

async function expectApart() {
  const proxy = await lab.proxyName();
  expect(await directly()).toBe('');
  const hosts = [vault.name, 'lan', 'wide'];
  expect(await Promise.all(hosts.map((host) => asNosy(proxy, host)))).toEqual(['secret', '403', '403']);
  expect([await lab.text(vault.name), await lab.text(nosy.name)]).toEqual(['secret', 'nosy']);
}

test('an app reaches another only as an ordinary client, also once the proxy has restarted or was replaced', async () => {
  await expectApart();
  await docker('restart', '--time=1', await lab.proxyName());
  await until('the proxy', () => lab.get(nosy.name).catch(() => false));
  await expectApart();
  lab.profile.proxy = { ...lab.profile.proxy, ipv6: false };
  lab.save();
  expect(await lab.ok('deploy', nosy.name)).toContain('Replacing it');
  await expectApart();
  const routes = await docker('exec', await lab.proxyName(), 'ip', 'route');
  expect(routes).toContain(`default via ${(await networksOf(await lab.proxyName()))[`${base}-edge`].Gateway} `);
});

test('apps that name one network reach each other, and no name or alias makes one answer for another', async () => {
  const stolen = ['blue', 'green'].map((slot) => `${vault.name}_web_${slot}`);
  const networks = { both: { external: true, name: `both-${lab.suffix}` } };
  const guest = await lab.repo('guest', mountedApp('guest', { networks: { both: { aliases: stolen } } }, { networks }));
  const friend = await lab.repo('friend', mountedApp('friend', { networks: ['both'] }, { networks }));
  await lab.ok('deploy', guest.name);
  await lab.ok('deploy', friend.name);
  expect(await lab.text(friend.name, `/call?url=http://${webOf(guest)}:3000`)).toBe('guest');
  expect(await docker('exec', await lab.proxyName(), 'wget', '-qO-', `${stolen[0]}:3000`)).toBe('secret');

  const external = (name: string) => ({ networks: { default: { external: true, name } } });
  for (const [web, top, message] of [
    [{ container_name: stolen[0] }, {}, `The proxy reaches ${vault.name} by the name`],
    [{ hostname: stolen[1] }, {}, `The proxy reaches ${vault.name} by the name`],
    [{ networks: { default: { aliases: stolen } } }, external(`${base}-proxy`), 'by the name'],
    [{}, external(`${base}-app-${vault.name}`), 'is for the proxy and one app'],
  ]) {
    await guest.commit(mountedApp('guest', web, top));
    expect(await lab.davit(['deploy', guest.name])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(message),
    });
  }
  await lab.ok('remove', guest.name);
  expect(await docker('network', 'ls')).not.toContain(`-app-${guest.name}`);
});

/** Leaves an app as format 1 had it: on the shared network, with no word of how it got its site. */
async function asInFormat1(repo: Repo) {
  const site = `${base}-app-${repo.name}`;
  const aliases = (await networksOf(webOf(repo)))[site].Aliases.map((alias) => `--alias=${alias}`);
  await docker('network', 'connect', ...aliases, `${base}-proxy`, webOf(repo));
  for (const container of [webOf(repo), await lab.proxyName()]) await docker('network', 'disconnect', site, container);
  await docker('network', 'rm', site);
  const file = join(lab.root, 'state', repo.name, 'app.json');
  writeFileSync(file, `${JSON.stringify({ ...JSON.parse(readFileSync(file, 'utf8')), siteChoice: undefined })}\n`);
}

test('apps of format 1 move apart as they run, with no request lost, and a doubtful site stays and is flagged', async () => {
  await nosy.commit({ ...mountedApp('nosy', { labels: { 'traefik.enable': 'false' } }), 'server.js': server('nosy') });
  await lab.ok('deploy', nosy.name);
  for (const repo of [vault, nosy]) await asInFormat1(repo);
  await docker('restart', '--time=1', await lab.proxyName());
  await until('the proxy', () => lab.get(nosy.name).catch(() => false));
  expect(await directly()).toContain('secret');
  expect((await lab.status(nosy.name)).reason).not.toContain('open to anyone');
  const started = () =>
    docker('inspect', '--format={{.Id}} {{.State.StartedAt}}', webOf(vault), webOf(nosy), `${base}-proxy`);
  const before = await started();

  const loads = [vault, nosy].map((repo) => startLoad(lab.url(repo.name), { clients: 4, slow: 1 }));
  onTestFinished(() => lab.stopAgent());
  await lab.ensureAgent();
  await until('the move', async () => !(await networksOf(webOf(vault)))[`${base}-proxy`]);
  await expectApart();
  for (const { lost, sent } of await Promise.all(loads.map((load) => load.stop())))
    expect([lost, sent > 4]).toEqual([[], true]);
  expect(await started()).toBe(before);

  const flag = `${nosy.name}.home.test is open to anyone, though web has traefik.enable=false`;
  expect(await lab.status(nosy.name)).toMatchObject({ state: 'healthy', reason: expect.stringContaining(flag) });
  for (const command of ['doctor', 'report', 'sites']) expect((await lab.davit([command])).stdout).toContain(flag);
  await lab.push(nosy, mountedApp('nosy', { labels: { 'traefik.enable': 'false' } }, { 'x-davit': { sites: [{}] } }));
  expect((await lab.status(nosy.name)).reason).not.toContain('open to anyone');
});
