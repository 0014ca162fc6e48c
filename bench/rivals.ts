// Other tools, each set up as its docs advise. One that is not installed is left out.
import { spawn } from 'node:child_process';
import { createHmac } from 'node:crypto';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { builtApp } from '../test/support/apps.js';
import { type Homelab, until } from '../test/support/homelab.js';
import { request } from '../test/support/http.js';
import { attempt, docker, freePort } from '../test/support/processes.js';
import { byHand, PULL, plainCaddy, UP, type Way } from './ways.js';

const pathOf = async (program: string) => (await attempt(['which', program])).stdout.trim();

async function dockerRollout(lab: Homelab): Promise<Way | undefined> {
  if (!(await attempt(['docker', 'rollout', '--help'])).stdout.includes('docker rollout')) return undefined;
  const web = { build: '.', healthcheck: { test: 'wget -qO- localhost:3000', interval: '1s' } };
  const way = await byHand(lab, 'docker-rollout', (ports) => [{}, { services: { web, proxy: plainCaddy(ports) } }]);
  await way.sh(UP);
  return { ...way, deploy: () => way.sh(PULL, ['docker', 'compose', 'build'], ['docker', 'rollout', 'web']) };
}

/** Only in the lab's own network, as it listens on every address and asks GitHub for its newest version. */
async function docoCd(lab: Homelab): Promise<Way | undefined> {
  if (!process.env.LAB_DIR || !(await pathOf('doco-cd'))) return undefined;
  const [port, own, metrics] = [await freePort(), await freePort(), await freePort()];
  const files = builtApp('first', { ports: [`127.0.0.1:${port}:3000`] });
  const repo = await lab.repo('doco-cd', { ...files, '.doco-cd.yaml': { name: `doco-cd-${lab.suffix}` } }, null);
  const data = join(lab.folder, 'doco-cd');
  mkdirSync(data);
  const settings = { HTTP_PORT: `${own}`, METRICS_PORT: `${metrics}`, DATA_MOUNT_PATH: data, DATA_HOST_PATH: data };
  const agent = spawn('doco-cd', { env: { ...process.env, ...settings, WEBHOOK_SECRET: lab.secret }, stdio: 'ignore' });
  await until('doco-cd', () => request(`http://127.0.0.1:${own}/v1/health`).catch(() => false));
  const repository = { name: repo.name, full_name: `me/${repo.name}`, clone_url: `file://${repo.url}` };
  const deploy = async () => {
    const body = JSON.stringify({ ref: 'refs/heads/main', after: await repo.git('rev-parse', 'HEAD'), repository });
    const signature = createHmac('sha256', lab.secret).update(body).digest('hex');
    const headers = { 'x-gitea-event': 'push', 'x-gitea-signature': signature };
    const answer = await request(`http://127.0.0.1:${own}/v1/webhook?wait=true`, { method: 'POST', headers, body });
    if (answer.status >= 300) throw new Error(answer.body);
  };
  return { name: 'doco-cd', repo, url: `http://127.0.0.1:${port}/`, deploy, pid: agent.pid, close: () => agent.kill() };
}

/** Starts kamal-proxy in a container on `network`. Its `routeTo` returns once the earlier target is drained. */
export async function startKamalProxy(lab: Homelab, network: string, port: number) {
  const program = await pathOf('kamal-proxy');
  if (!program) return undefined;
  const name = `kamal-proxy-${lab.suffix}`;
  const place = ['--name', name, '--network', network, '-p', `127.0.0.1:${port}:80`];
  const logs = ['--log-opt', 'max-size=10m'];
  await docker('run', '-d', ...place, ...logs, '-v', `${program}:/bin/kamal-proxy:ro`, 'busybox', 'kamal-proxy', 'run');
  await until('kamal-proxy', async () => (await attempt(['docker', 'exec', name, 'kamal-proxy', 'list'])).code === 0);
  return { routeTo: (target: string) => docker('exec', name, 'kamal-proxy', 'deploy', 'web', '--target', target) };
}

async function kamalProxy(lab: Homelab): Promise<Way | undefined> {
  const way = await byHand(lab, 'kamal-proxy', () => []);
  const { name } = way.repo;
  await docker('network', 'create', name);
  const proxy = await startKamalProxy(lab, name, way.port);
  if (!proxy) return undefined;
  let number = 0;
  const deploy = async () => {
    const next = `${name}-${++number}`;
    const run = ['docker', 'run', '-d', '--name', next, '--network', name, name];
    await way.sh(PULL, ['docker', 'build', '-q', '-t', name, '.'], run);
    await proxy.routeTo(`${next}:3000`);
  };
  const rest = async () => number > 1 && (await docker('rm', '-f', `${name}-${number - 1}`));
  return { ...way, deploy, rest };
}

export async function rivalWays(lab: Homelab): Promise<Way[]> {
  return [await docoCd(lab), await kamalProxy(lab), await dockerRollout(lab)].filter((way) => !!way);
}
