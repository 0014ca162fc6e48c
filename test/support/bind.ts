import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { until } from './homelab.js';
import { attempt, freePort, must } from './processes.js';
import { writeFiles } from './repo.js';

const ZONE_FILE = '$TTL 60\n@ SOA ns.example.test. root.example.test. 1 60 60 600 60\n@ NS ns.example.test.\n';

/** A real BIND on loopback, with an empty zone `home.test` that the key `davit` may update. It asks nobody else. */
export async function startBind({ algorithm = 'hmac-sha256', policy = 'zonesub ANY', records = '' } = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'davit-bind-'));
  const port = await freePort();
  const secret = randomBytes(32).toString('base64');
  writeFiles(folder, {
    zone: ZONE_FILE + records,
    key: `key davit { algorithm ${algorithm}; secret "${secret}"; };`,
    'named.conf': `
      include "${folder}/key";
      controls {};
      options {
        directory "${folder}"; pid-file none; session-keyfile none;
        listen-on port ${port} { 127.0.0.1; }; listen-on-v6 { none; };
        recursion no; dnssec-validation no; notify no; allow-transfer { 127.0.0.1; };
      };
      zone "home.test" { type primary; file "zone"; update-policy { grant davit ${policy}; }; };`,
  });
  const dig = (...args: string[]) => attempt(['dig', '@127.0.0.1', '-p', String(port), '+time=2', '+tries=1', ...args]);
  const launch = async () => {
    const named = spawn('named', ['-f', '-n', '1', '-c', join(folder, 'named.conf')], { stdio: 'ignore' });
    await until('BIND', async () => (await dig('+tcp', '+short', 'home.test', 'NS')).stdout.startsWith('ns.'), 30_000);
    return named;
  };
  let named = await launch();
  const stop = async () => {
    if (named.exitCode === null && !named.signalCode && named.kill('SIGKILL')) await once(named, 'exit');
  };
  /** The zone as `name type value` lines, read by a transfer. */
  const everything = async () =>
    (await dig('+noall', '+answer', 'home.test', 'AXFR')).stdout
      .split('\n')
      .map((line) => line.split(/\s+/).map((word) => word.replace(/\.$/, '')))
      .filter(([, , , type]) => type && !/^(SOA|NS)$/.test(type))
      .map(([name, , , type, value]) => `${name} ${type} ${value}`)
      .sort();
  const address = `127.0.0.1:${port}`;
  return {
    address,
    settings: { provider: 'rfc2136', server: address, zone: 'home.test', key_name: 'davit', key_secret: secret },
    secretKey: 'key_secret',
    everything,
    /** Without davit's marks. */
    lines: async () => (await everything()).filter((line) => !line.startsWith('_davit.')),
    /** Sets a record as a person would, with nsupdate. */
    put: (name: string, type: string, value: string) =>
      must(['nsupdate', '-k', join(folder, 'key')], {
        input: `server 127.0.0.1 ${port}\nzone home.test\ndel ${name} ${type}\nadd ${name} 60 ${type} ${value}\nsend\n`,
      }),
    stop,
    async start() {
      named = await launch();
    },
    async close() {
      await stop();
      rmSync(folder, { recursive: true, force: true });
    },
  };
}

export type Bind = Awaited<ReturnType<typeof startBind>>;
