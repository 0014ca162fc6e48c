// What a new user does on the machine that `check` has booted: first, and after a reboot.
import assert from 'node:assert/strict';
import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { mountedApp, server } from '../../test/support/apps.js';
import { until } from '../../test/support/homelab.js';
import { request } from '../../test/support/http.js';
import { ledger, ledgerCode, linesOf } from '../../test/support/ledger.js';
import { startLoad } from '../../test/support/load.js';
import { attempt, docker, must } from '../../test/support/processes.js';
import { Repo, writeFiles } from '../../test/support/repo.js';

const { username, homedir } = userInfo();
const cwd = username === 'root' ? '/etc/davit' : join(homedir, 'homelab');
const root = username === 'root' ? '/srv/davit' : join(cwd, 'root');
const [blog, wiki] = [new Repo(homedir, 'blog'), new Repo(homedir, 'wiki')];
const BLOG = 'https://blog.home.test/';
const WIKI = 'https://wiki.home.test/';
const MOVED_WIKI = 'https://wiki.nas.test:8443/';

const run = (...argv: string[]) => must(argv, { cwd });
const says = (url: string, text: string) =>
  until(`${url} to say ${text}`, async () => (await request(url).catch(() => undefined))?.body === text, 180_000, 500);
const agentPid = () => must(['systemctl', 'show', '--value', '--property=MainPID', 'davit']);
const agentAnswers = () => until('the agent', () => request('http://127.0.0.1:8750/healthz').catch(() => false));

function editConfig(from: string | RegExp, to: string) {
  const file = join(cwd, 'davit.yaml');
  writeFileSync(file, readFileSync(file, 'utf8').replace(from, to));
}

async function install() {
  await blog.commit(ledger());
  await must(['mkdir', cwd]);
  await must(['sudo', 'install', '-d', '-o', username, '/mnt/backup', '/opt/stacks', '/srv/nas']);
  await run('davit', 'init', '--domain=home.test', '--tls=internal', '--backups=/mnt/backup/davit', '--repo', blog.url);
  await run('davit', 'deploy', 'blog');
  editConfig('# poll: 5m', 'poll: 2s');
  await run('davit', 'init', '--systemd');
  await run('sudo', 'cp', 'davit.service', '/etc/systemd/system/');
  await run('sudo', 'systemctl', 'enable', '--now', 'davit');
  await agentAnswers();
  await blog.commit({ 'server.js': ledgerCode('v2') });
  await says(BLOG, 'v2');
}

async function adopt() {
  await wiki.commit(mountedApp('v1', { volumes: ['./data:/data'] }));
  await must(['git', 'clone', wiki.url, '/opt/stacks/wiki']);
  await must(['docker', 'compose', 'up', '-d'], { cwd: '/opt/stacks/wiki' });
  editConfig('sources:', `sources:\n  - repo: ${wiki.url}`);
  await run('davit', 'adopt', 'wiki');
  await wiki.commit({ 'server.js': server('v2') });
  await says(WIKI, 'v2');
}

async function backUp() {
  await run('davit', 'backup');
  assert.match(await run('davit', 'drill', 'blog'), /The drill passed/);
}

async function killInAHold() {
  const load = startLoad(BLOG, { clients: 5, pauseMs: 100 });
  const old = await docker('ps', '--quiet', '--filter', 'label=davit.app=blog');
  const slowStart = 'Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3000);';
  await blog.commit({ 'server.js': ledgerCode('v3', 1, slowStart) });
  await until('the hold', async () => !(await docker('ps', '--quiet')).includes(old));
  process.kill(Number(await agentPid()), 'SIGKILL');
  await says(BLOG, 'v3');
  const { lost, acknowledged } = await load.stop();
  assert.deepEqual(lost, []);
  assert.deepEqual(linesOf(readFileSync(join(root, 'apps/blog/data/journal'), 'utf8')), acknowledged.toSorted());
}

async function moveOverSsh() {
  await must(['mkdir', '-p', join(cwd, 'keys'), join(homedir, '.ssh')]);
  await run('ssh-keygen', '-t', 'ed25519', '-N', '', '-f', 'keys/nas');
  appendFileSync(join(homedir, '.ssh/authorized_keys'), readFileSync(join(cwd, 'keys/nas.pub')));
  writeFiles(cwd, {
    'keys/known_hosts': `${await must(['ssh-keyscan', 'localhost'])}\n`,
    'profiles/nas.yaml': {
      docker: `ssh://${username}@localhost`,
      ssh: { identity_file: './keys/nas', known_hosts_file: './keys/known_hosts' },
      ...{ root: '/srv/nas', domain: 'nas.test', tls: 'internal', subnets: '10.220.0.0/16' },
      proxy: { http_port: 8080, https_port: 8443 },
    },
  });
  editConfig(/^ {2}- repo: .*/gm, '$&\n    profile: home');
  await run('davit', 'move', 'wiki', '--to', 'nas');
  await wiki.commit({ 'server.js': server('v3') });
  await says(MOVED_WIKI, 'v3');
}

async function comeBack() {
  await agentAnswers();
  await Promise.all([says(BLOG, 'v3'), says(MOVED_WIKI, 'v3')]);
  await blog.git('revert', '--no-edit', 'HEAD');
  await blog.git('push', blog.url, 'HEAD');
  await says(BLOG, 'v2');
}

const STEPS = { first: [install, adopt, backUp, killInAHold, moveOverSsh], rebooted: [comeBack] };
for (const step of STEPS[process.argv[2] as keyof typeof STEPS]) {
  await step().catch(async (error) => {
    console.error((await attempt(['sudo', 'journalctl', '--unit=davit', '--output=cat', '--lines=40'])).stdout);
    throw error;
  });
  console.log(`As ${username}, ${step.name} works.`);
}
