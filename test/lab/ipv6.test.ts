import { expect, onTestFinished, test } from 'vitest';
import { mountedApp } from '../support/apps.js';
import { Homelab } from '../support/homelab.js';
import { LabHost } from '../support/lab-host.js';
import { must } from '../support/processes.js';

test('the proxy sees an IPv6 client’s own address, so that access works for it', async () => {
  const version = await must(['docker', 'version', '--format={{.Server.Version}}']);
  // From Docker 27 on, neither the engine nor the profile needs to ask.
  const asks = Number.parseInt(version, 10) < 27;
  const daemon = asks ? { experimental: true, ip6tables: true } : {};
  const [lab, host] = await Promise.all([Homelab.create(), LabHost.start('six', '10.99.61.2', daemon)]);
  onTestFinished(async () => void (await Promise.all([host.stop(), lab.close()])));
  const [server, friend, stranger] = ['2001:db8:61::2', '2001:db8:61::10', '2001:db8:61::20'];
  await host.run('ip', 'address', 'add', `${server}/64`, 'dev', 'eth0', 'nodad');
  for (const client of [friend, stranger])
    await must(['ip', 'address', 'replace', `${client}/64`, 'dev', 'lab61', 'nodad']);
  lab.profile = host.profile(asks ? { proxy: { ipv6: true } } : {});
  const repo = await lab.repo('six', mountedApp('v1', {}, { 'x-davit': { sites: [{ access: ['private', friend] }] } }));
  await lab.ok('deploy', repo.name);

  const from = (localAddress: string) => host.get(repo.name, '/echo', { address: server, localAddress });
  expect(JSON.parse((await from(friend)).body).headers['x-real-ip']).toBe(friend);
  expect([(await from(stranger)).status, await host.text(repo.name)]).toEqual([403, 'v1']);
});
