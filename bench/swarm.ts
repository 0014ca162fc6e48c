// Counts the requests that a two-node swarm loses: scripts/lab/run --servers npx tsx bench/swarm.ts
import { readFileSync } from 'node:fs';
import { DOCKERFILE } from '../test/support/apps.js';
import { Homelab, until } from '../test/support/homelab.js';
import { startLoad } from '../test/support/load.js';
import { graceful, startSwarm } from '../test/support/swarm.js';

const UPDATES = 5;
const REPLICAS = 3;

const [lab, { manager, worker, profile, stop }] = await Promise.all([Homelab.create(), startSwarm(9)]);
const web = {
  build: '.',
  restart: 'unless-stopped',
  environment: { NODE: '{{.Node.Hostname}}' },
  deploy: { replicas: REPLICAS },
};
const files = { Dockerfile: DOCKERFILE, 'server.js': graceful('v0'), 'compose.yaml': { services: { web } } };
const app = await lab.repo('shop', files);
let version = 0;

async function measure(what: string, work: () => Promise<void>) {
  const load = startLoad(manager.url(app.name), { clients: 18, slow: 2, pauseMs: 0, address: manager.address });
  await work();
  const { lost, sent, longestMs } = await load.stop();
  console.log(`${what}: ${lost.length} of ${sent} lost; longest wait ${(longestMs / 1000).toFixed(1)} s`);
}

async function update() {
  for (let count = 0; count < UPDATES; count++) await lab.push(app, { 'server.js': graceful(`v${++version}`) });
  const answer = await manager.text(app.name);
  if (!answer.startsWith(`v${version} `)) throw new Error(`The last update is not live:\n${lab.log}`);
}

async function loseWorker() {
  await until('requests to reach the worker', async () => (await manager.text(app.name)).endsWith('worker'));
  await worker.unplug();
  const tasks = () => manager.run('docker', 'ps', '-q', '--filter', `label=davit.app=${app.name}`);
  await until('the tasks to move', async () => (await tasks()).split('\n').length === REPLICAS, 120_000, 500);
}

async function restartWith(template: string | null) {
  await lab.stopAgent();
  lab.save({ 'profiles/home.yaml': profile, 'templates/proxy.liquid': template });
  await lab.serve();
  await lab.idle();
}

try {
  await restartWith(readFileSync('templates/proxy.liquid', 'utf8').replace('keepalive off', 'keepalive 2m'));
  await measure(`${UPDATES} updates, with connections to tasks kept open`, update);
  await restartWith(null);
  await measure(`${UPDATES} updates`, update);
  await measure('The worker is unplugged', loseWorker);
} finally {
  await lab.close();
  await stop();
}
