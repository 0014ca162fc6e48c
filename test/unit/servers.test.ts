import { cpSync, existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { loadConfig, profileNamed } from '../../src/config/load.js';
import { packagePath } from '../../src/package/files.js';
import { versionVerdict } from '../../src/setup/check.js';
import { kindVerdict } from '../../src/setup/engine-kind.js';
import type { Facts } from '../../src/setup/facts.js';
import { clockVerdict, diskVerdict } from '../../src/setup/server-checks.js';
import { requirePrivilege, setupSteps } from '../../src/setup/steps.js';
import { folderWith } from '../support/folders.js';
import { DAVIT } from '../support/homelab.js';
import { attempt } from '../support/processes.js';

function loadSamples(davitYaml = 'sources: []\n') {
  const folder = folderWith({ 'davit.yaml': davitYaml });
  cpSync(packagePath('profiles'), join(folder, 'profiles'), { recursive: true });
  return loadConfig(join(folder, 'davit.yaml'), { CLOUDFLARE_TOKEN: 'a-token-for-the-samples' });
}

describe('the sample profiles', () => {
  test('all load, and staging keeps what it does not change of production', () => {
    const config = loadSamples();
    expect([...config.profiles.keys()].map((name) => `${name}.yaml`)).toEqual(readdirSync(packagePath('profiles')));
    expect(profileNamed(config, 'staging')).toMatchObject({
      domain: 'staging.example.com',
      dns: profileNamed(config, 'production').dns,
      variables: { STAGE: 'staging', TZ: 'UTC' },
    });
  });

  test('serve the sources in docs/servers.md', () => {
    const [sources] = /^sources:.*?(?=```)/ms.exec(readFileSync(packagePath('docs/servers.md'), 'utf8')) ?? [];
    expect(loadSamples(sources).sources.flatMap(({ tracks }) => tracks.map(({ profiles }) => profiles))).toEqual([
      ['nas'],
      ['pi', 'nas'],
      ['production'],
      ['staging'],
    ]);
  });
});

describe('provision', () => {
  const ready: Facts = {
    ...{ system: 'Debian', usesApt: true, user: 'deploy', privilege: 'sudo', root: 'writable' },
    ...{ engineInstalled: true, composeInstalled: true, socket: 'usable', inDockerGroup: true },
  };
  const bare: Facts = {
    ...ready,
    ...{ engineInstalled: false, composeInstalled: false, socket: 'missing', inDockerGroup: false, root: 'forbidden' },
  };
  const sample = (name: string) => profileNamed(loadSamples(), name);
  const verbs = (facts: Facts, name = 'nas') =>
    setupSteps(sample(name), facts).map(({ description }) => description.split(' ')[0]);

  test('takes only the steps that are missing', () => {
    expect(verbs(bare)).toEqual(['Install', 'Start', 'Add', 'Make']);
    expect(verbs({ ...bare, user: 'root', privilege: 'root' })).toEqual(['Install', 'Start', 'Make']);
    expect(verbs({ ...ready, socket: 'forbidden', inDockerGroup: false })).toEqual(['Add']);
    expect(verbs(ready)).toEqual([]);
    expect(verbs({ ...ready, composeInstalled: false })).toEqual([]);
    expect(verbs({ ...ready, composeInstalled: false }, 'home')).toEqual(['Install']);
  });

  test('says what to do by hand on another system, or with no sudo', () => {
    expect(() => verbs({ ...bare, system: 'Alpine', usesApt: false })).toThrow(/runs Alpine.*Install Docker/);
    const facts: Facts = { ...bare, privilege: 'none' };
    expect(() => requirePrivilege(sample('nas'), facts, setupSteps(sample('nas'), facts))).toThrow(
      /install-docker.sh.*systemctl enable.*usermod -aG docker .*install -d -o \S+ \/volume1\/davit/s,
    );
  });

  /** Runs the installer against stand-ins for apt that offer these versions, and returns what it asked to install. */
  async function install(offered: Record<string, string>, installed = '') {
    const offers = Object.entries(offered).map(([name, version]) => `${name}) echo '  Candidate: ${version}' ;;`);
    const bin = folderWith({
      'apt-get': '#!/bin/sh\necho "$@" >>"${0%/*}/calls"\n',
      'apt-cache': `#!/bin/sh\ncase $2 in ${offers.join(' ')} *) echo '  Candidate: (none)' ;; esac\n`,
      'dpkg-query': `#!/bin/sh\n[ "$4" != '${installed}' ] || echo install ok installed\n`,
    });
    const script = packagePath('packaging/install-docker.sh');
    const { code, stderr } = await attempt(['sh', script], { env: { PATH: `${bin}:${process.env.PATH}` } });
    return code === 0 ? /--no-upgrade (.*)/.exec(readFileSync(join(bin, 'calls'), 'utf8'))?.[1] : stderr;
  }

  test('prefers the distribution’s packages where they have Compose v2, and never replaces an engine', async () => {
    const withDockersRepo = { 'docker-compose': '1.29.2-3', 'docker-ce': '5:28.0.0-1' };
    expect(await install({ 'docker-compose': '2.26.1-4' })).toBe('docker.io docker-cli docker-compose docker-buildx');
    expect(await install({ 'docker-compose': '1.29.2-6', 'docker-compose-v2': '2.24.6' })).toContain(
      'docker-compose-v2',
    );
    expect(await install(withDockersRepo)).toMatch(/^docker-ce .* docker-compose-plugin/);
    expect(await install({ 'docker-compose': '2.26.1-4' }, 'docker-ce')).toMatch(/^docker-compose-plugin/);
    expect(await install(withDockersRepo, 'docker.io')).toContain('no Compose v2 for its docker.io');
  });
});

describe('doctor', () => {
  test('judges versions, disks and clocks', () => {
    const docker = (version: string) => versionVerdict('Docker', version, '20.10', '26.1', 'Upgrade.').state;
    expect(['19.03.15', '20.10.24+dfsg1', '26.1.5', '100.0.0'].map(docker)).toEqual(['failed', 'warning', 'ok', 'ok']);
    const disk = ([gib, used_percent]: number[]) =>
      diskVerdict([{ mount: '/', total_bytes: 0, free_bytes: gib * 2 ** 30, used_percent }]).state;
    expect(
      [
        [0.5, 50],
        [3, 50],
        [50, 95],
        [50, 50],
      ].map(disk),
    ).toEqual(['failed', 'warning', 'warning', 'ok']);
    expect([-400, 45, 1].map((skew) => clockVerdict(skew, 'yes').state)).toEqual(['failed', 'warning', 'ok']);
    expect(clockVerdict(-400, '').detail).toContain('400 s behind');
    expect(clockVerdict(0, 'no').state).toBe('warning');
  });

  test('reports a broken config as a failed check, and wrong usage exits with 2', async () => {
    const cwd = folderWith({ 'davit.yaml': 'sorces: []\n' });
    const davit = (...args: string[]) => attempt([process.execPath, DAVIT, ...args], { cwd });
    const { code, stdout } = await davit('doctor', '--json');
    expect([code, JSON.parse(stdout)]).toMatchObject([
      1,
      { ok: false, checks: [{ name: 'config', state: 'failed', detail: expect.stringContaining('davit.yaml:1') }] },
    ]);
    expect(existsSync(join(cwd, 'data'))).toBe(false);
    expect((await davit('provision')).code).toBe(2);
  });
});

test('doctor says what does not work on an engine other than Docker as root', () => {
  const docker = { version: '26.1.5', architecture: 'amd64', isPodman: false, isRootless: false, canPause: true };
  const verdict = (changes: object) => kindVerdict({ ...docker, ...changes });
  expect(verdict({})).toEqual({ state: 'ok', detail: 'Docker for amd64 26.1.5' });
  expect(verdict({ isPodman: true, version: '5.4.2' })).toMatchObject({
    state: 'warning',
    detail: expect.stringMatching(/^Podman for amd64 5.4.2 deploys.*past the proxy/s),
  });
  expect(verdict({ isRootless: true }).detail).toMatch(/^Rootless Docker.*`access` refuses.*Swarm does not work\.$/s);
  expect(verdict({ isRootless: true, canPause: false }).detail).toContain('cannot pause');
  expect(verdict({ isRootless: true, version: '19.03.1' }).state).toBe('failed');
});
