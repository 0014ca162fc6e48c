import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { selfSigned } from './certificates.js';
import { until } from './homelab.js';
import { request } from './http.js';
import { docker, freePort } from './processes.js';
import { writeFiles } from './repo.js';

/** A real ACME CA that validates for real, by asking `dnsServer` and `httpPort`. Containers can reach it too. */
export async function startPebble(
  dnsServer: string,
  { httpPort = 0, lifetimeSeconds = 90 * 86_400, withEab = false } = {},
) {
  const folder = mkdtempSync(join(tmpdir(), 'davit-pebble-'));
  const bridge = await docker('network', 'inspect', 'bridge', '--format', '{{(index .IPAM.Config 0).Gateway}}');
  const [port, managementPort, closedPort] = [await freePort(), await freePort(), await freePort()];
  await selfSigned(folder, 'api', [`IP:${bridge}`]);
  const eab = { key_id: 'account-1', mac_key: randomBytes(32).toString('base64url') };
  const pebble = {
    listenAddress: `${bridge}:${port}`,
    managementListenAddress: `127.0.0.1:${managementPort}`,
    certificate: join(folder, 'api.crt'),
    privateKey: join(folder, 'api.key'),
    httpPort: httpPort || closedPort,
    // So that TLS-ALPN-01 never passes in place of the challenge under test.
    tlsPort: closedPort,
    certificateValidityPeriod: lifetimeSeconds,
    externalAccountBindingRequired: withEab,
    externalAccountMACKeys: { [eab.key_id]: eab.mac_key },
  };
  writeFiles(folder, { 'config.json': JSON.stringify({ pebble }) });
  const child = spawn('pebble', ['-config', join(folder, 'config.json'), '-dnsserver', dnsServer], {
    env: { PATH: process.env.PATH, PEBBLE_VA_NOSLEEP: '1', PEBBLE_AUTHZREUSE: '0' },
  });
  let log = '';
  child.stdout.on('data', (chunk) => {
    log += chunk;
  });
  const root = () => request(`https://localhost:${managementPort}/roots/0`).catch(() => undefined);
  await until('Pebble', async () => log.includes('ACME directory available') && (await root()), 60_000);
  return {
    /** The keys of a profile's `tls` that lead here. */
    tls: {
      ca: `https://${bridge}:${port}/dir`,
      ca_root: pebble.certificate,
      email: 'admin@example.com',
      ...(withEab && { eab }),
    },
    address: bridge,
    key: pebble.privateKey,
    root: (await root())?.body ?? '',
    log: () => log,
    close() {
      child.kill('SIGKILL');
      rmSync(folder, { recursive: true, force: true });
    },
  };
}

export type Pebble = Awaited<ReturnType<typeof startPebble>>;
