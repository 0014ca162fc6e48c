import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { mountedApp } from '../support/apps.js';
import { Homelab } from '../support/homelab.js';
import { LabHost, makeKey } from '../support/lab-host.js';
import type { Repo } from '../support/repo.js';
import { shared, spoilsShared } from '../support/shared.js';

let lab: Homelab;
let box: LabHost;
let blog: Repo;

const useProfile = (extra: object = {}, files = {}) => lab.save({ 'profiles/home.yaml': box.profile(extra), ...files });
const doctor = async (of = lab) => {
  const { code, stdout } = await of.davit(['doctor', '--json']);
  const { ok, checks } = JSON.parse(stdout);
  expect(code).toBe(ok ? 0 : 1);
  return { ok, ...Object.fromEntries(checks.map((check: { name: string }) => [check.name, check])) };
};
const failure = (detail: string, fix: string) => ({
  state: 'failed',
  detail: expect.stringContaining(detail),
  fix: expect.stringContaining(fix),
});

const fixture = shared(
  async () => {
    [lab, box] = await Promise.all([Homelab.create(), LabHost.start('box', '10.99.4.2')]);
    blog = await lab.repo('blog', mountedApp('v1'));
  },
  async () => {
    await lab.close();
    await box.stop();
  },
);

async function unprovisioned() {
  if (await box.has('/home/deploy/davit')) await fixture.untouched();
}

test('an unknown or changed host key is refused, and so is a key that is not authorised', async () => {
  await fixture.untouched();
  const { ssh } = box.profile();
  const stranger = await makeKey(`${lab.folder}/stranger`);
  for (const [settings, known, complaint] of [
    [{ known_hosts_file: 'known' }, '', /host key is unknown.*ssh-keyscan.*known/],
    [{ known_hosts_file: 'known' }, `${box.address} ${stranger}\n`, /host key has changed.*replace its line/],
    [{ identity_file: 'stranger' }, '', /Permission denied.*Authorise/],
  ] as const) {
    // The user's own ssh config cannot turn the check off.
    const files = { known, config: 'StrictHostKeyChecking no\n' };
    useProfile({ ssh: { ...ssh, config_file: 'config', ...settings } }, files);
    const { code, stderr } = await lab.davit(['provision', 'home', '--yes']);
    expect([code, stderr]).toEqual([1, expect.stringMatching(complaint)]);
    expect(readFileSync(`${lab.folder}/known`, 'utf8')).toBe(known);
  }
  expect(readFileSync(box.path('sshd.log'), 'utf8')).not.toContain('Accepted');
});

test('doctor names each fault of a server that is not ready, with its fix', async () => {
  await unprovisioned();
  const caddy = ['caddy:2', 'caddy', 'respond', '--listen', ':443'];
  const squatters = [
    await box.run('docker', 'run', '-d', '--name', 'old-web', '-p', '80:80', 'busybox', 'sleep', '600'),
    await box.run('docker', 'run', '-d', '--network', 'host', ...caddy),
  ];
  await expect.poll(() => box.run('ss', '-ltn')).toContain(':443');
  lab.config.sources.push({ repo: blog.url, name: 'typo', branch: 'mian' });
  useProfile({ root: '/srv/davit', subnets: '10.99.0.0/16', tls: 'acme' });
  const found = await doctor();
  lab.config.sources.pop();
  await box.run('docker', 'rm', '-f', ...squatters);

  expect(found).toMatchObject({
    ok: false,
    config: { state: 'ok' },
    compose: { state: 'ok' },
    docker: { state: 'ok' },
    clock: { state: 'ok' },
    git: failure('has no branch mian', 'correct branch'),
    root: failure('deploy cannot write /srv/davit', 'davit provision home'),
    'http port': failure('The container old-web has port 80', 'proxy.http_port'),
    'https port': failure('Another program listens on port 443', 'proxy.https_port'),
    'address pools': failure('overlaps 10.99.4.0/24', 'Set subnets'),
    dns: failure('*.box.test does not resolve', 'Point *.box.test at'),
  });
});

test('provision changes nothing in a dry run, unconfirmed, or where it needs root and cannot get it', async () => {
  await unprovisioned();
  useProfile({ root: '/srv/davit' });
  const refused = await lab.davit(['provision', 'home', '--yes']);
  expect([refused.code, refused.stderr]).toEqual([1, expect.stringMatching(/cannot use sudo.*install.*srv\/davit/s)]);
  useProfile();
  expect(await lab.ok('provision', 'home', '--dry-run')).toMatch(/Make \/home\/deploy\/davit.*start the proxy/s);
  expect((await lab.davit(['provision', 'home'], { input: 'no\n' })).code).toBe(1);
  expect([await box.has('/home/deploy/davit'), await box.has('/srv/davit')]).toEqual([false, false]);
  expect(await box.run('docker', 'ps', '-aq')).toBe('');
});

test('provision makes the root, the networks and the proxy, and a second run has nothing to do', async () => {
  await unprovisioned();
  useProfile();
  expect((await lab.davit(['provision', 'home'], { input: 'home\n' })).stdout).toContain('home is ready.');
  expect((await box.get('anything')).status).toBe(404);
  expect(await lab.ok('provision', 'home')).toContain('There is nothing to do');
});

test('a server that only a jump host can reach is deployed to, if the jump host’s key is known too', async () => {
  const key = readFileSync(box.path('host_key.pub'), 'utf8');
  const config = `Host inner\n HostName 127.0.0.1\n ProxyJump ${box.address}\nHost *\n User deploy\n IdentityFile ${box.path('login_key')}\n UserKnownHostsFile ${lab.folder}/known\n`;
  const profile = { docker: 'ssh://inner', ssh: { config_file: 'config' } };
  useProfile(profile, { config, known: `127.0.0.1 ${key}` });
  expect((await lab.status(blog.name)).reason).toContain('The host key of its jump host is unknown');
  useProfile(profile, { known: `127.0.0.1,${box.address} ${key}` });
  await lab.ok('deploy', blog.name);
  expect(await box.text(blog.name)).toBe('v1');
});

test('a second agent notices the first, changes nothing, and takes over when that one stops', async () => {
  spoilsShared();
  useProfile();
  await lab.serve();
  await lab.idle();
  const second = await Homelab.create();
  try {
    const theirs = await second.repo('theirs', mountedApp('theirs'));
    second.save({ 'profiles/home.yaml': box.profile() });
    await second.serve();
    await expect.poll(() => second.log).toMatch(/Another davit, at \S+ .* manages \/home\/deploy\/davit on home/);
    expect((await doctor(second)).root).toMatchObject(failure(lab.folder, 'Stop one of them'));
    expect(await doctor()).toMatchObject({ ok: true, 'http port': { detail: 'The proxy has port 80' } });
    expect((await box.get(theirs.name)).status).toBe(404);

    await lab.stopAgent();
    await expect.poll(() => box.text(theirs.name).catch(String)).toBe('theirs');
    expect(await box.text(blog.name)).toBe('v1');
  } finally {
    await second.close();
  }
});
