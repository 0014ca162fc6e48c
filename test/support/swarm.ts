import { spawn } from 'node:child_process';
import { until } from './homelab.js';
import { request } from './http.js';
import { LabHost } from './lab-host.js';
import { writeFiles } from './repo.js';

/** Answers with its version and node, and lets its requests finish when it is told to stop. */
export const graceful = (version: string, before = '') => `
${before}
const server = require('node:http').createServer((request, response) => {
  const query = new URL(request.url, 'http://app').searchParams;
  const text = query.has('file') ? require('node:fs').readFileSync(query.get('file')) : '${version} ' + process.env.NODE;
  request.resume().on('end', () => setTimeout(() => response.end(text), Number(query.get('delay'))));
}).listen(Number(process.env.PORT ?? 3000), () => console.log('${version} on', process.env.NODE, 'with', process.env.TOKEN));
process.on('SIGTERM', () => server.close(() => process.exit(0)));
`;

/** A manager, a worker and a registry in 10.99.<group>.0/24, and the profile that deploys to them. */
export async function startSwarm(group: number) {
  const [address, ...nodes] = [1, 2, 3].map((last) => `10.99.${group}.${last}`);
  const addr = `${address}:5000`;
  const daemon = { 'insecure-registries': [addr] };
  const [manager, worker] = await Promise.all(
    ['manager', 'worker'].map((name, index) => LabHost.start(name, nodes[index], daemon)),
  );
  const storage = { filesystem: { rootdirectory: manager.path('registry') } };
  writeFiles(manager.folder, { 'registry.yaml': { version: '0.1', storage, http: { addr } } });
  const registry = spawn('docker-registry', ['serve', manager.path('registry.yaml')], { stdio: 'ignore' });
  await until('the registry', () => request(`http://${addr}/v2/`, { address }).catch(() => false));
  await manager.run('docker', 'swarm', 'init', '--advertise-addr', manager.address);
  const token = await manager.run('docker', 'swarm', 'join-token', '-q', 'worker');
  await worker.run('docker', 'swarm', 'join', '--token', token, manager.address);
  return {
    manager,
    worker,
    profile: manager.profile({ orchestrator: 'swarm', registry: `${addr}/homelab` }),
    async stop() {
      registry.kill();
      await Promise.all([manager.stop(), worker.stop()]);
    },
  };
}
