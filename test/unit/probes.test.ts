import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer as createTcpServer, type Server } from 'node:net';
import { createSecureContext, createServer } from 'node:tls';
import { decode, encode } from 'dns-packet';
import { describe, expect, onTestFinished, test } from 'vitest';
import { dnsFindings, serverFindings } from '../../src/report/findings.js';
import { probeDns } from '../../src/report/probes/dns.js';
import { handshake } from '../../src/report/probes/handshake.js';
import { parseUsage } from '../../src/report/probes/server.js';
import { probeRequest } from '../../src/report/probes/sites.js';
import { makeAuthority } from '../support/authority.js';
import { folderWith } from '../support/folders.js';
import { freePort } from '../support/processes.js';

async function listen(server: Server) {
  const port = await freePort();
  await once(server.listen(port, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return port;
}

describe('a certificate', () => {
  test.each([
    ['of 90 days with 31 left', 'blog.home.test', -59, 31, 'ok'],
    ['of 90 days with 10 left', 'blog.home.test', -80, 10, 'expiring'],
    ['of 12 hours with 4 left', 'blog.home.test', -8 / 24, 4 / 24, 'ok'],
    ['of 12 hours with 1 left', 'blog.home.test', -11 / 24, 1 / 24, 'expiring'],
    ['of 10 years with 1 left', 'blog.home.test', -3285, 365, 'ok'],
    ['that has ended', 'blog.home.test', -91, -1, 'expired'],
    ['for a wildcard', '*.home.test', -1, 89, 'ok'],
    ['for another name', 'wiki.home.test', -1, 89, 'wrong_name'],
  ])('%s', async (_title, name, from, to, state) => {
    const authority = await makeAuthority(folderWith({}));
    const port = await listen(createServer(await authority.issue(name, from, to), (socket) => socket.end()));
    const trust = createSecureContext({ ca: authority.pem });
    const seen = await handshake('blog.home.test', { address: '127.0.0.1', port, trust, timeoutMs: 30_000 });
    expect(seen).toMatchObject({ state, issuer: 'Test CA', trusted: state !== 'expired' });
    expect(seen.days_left).toBeCloseTo(to, 1);
  });

  test('from an unknown CA is untrusted', async () => {
    const authority = await makeAuthority(folderWith({}));
    const port = await listen(createServer(await authority.issue('blog.home.test', -1, 89), (socket) => socket.end()));
    expect(await handshake('blog.home.test', { address: '127.0.0.1', port, timeoutMs: 30_000 })).toMatchObject({
      state: 'untrusted',
      name_matches: true,
      error: 'UNABLE_TO_VERIFY_LEAF_SIGNATURE',
    });
  });
});

test('a server that accepts and says nothing runs into the time limit', async () => {
  const port = await listen(createTcpServer((socket) => socket.on('error', () => {}).resume()));
  expect(await handshake('blog.home.test', { address: '127.0.0.1', port, timeoutMs: 200 })).toMatchObject({
    state: 'unreachable',
    error: 'no handshake within 0.2 s',
  });
  expect(await probeRequest(`http://blog.home.test:${port}/`, '127.0.0.1', 200)).toMatchObject({
    status: null,
    error: 'no answer within 0.2 s',
  });
});

test('DNS that points elsewhere, nowhere or fails is told apart', async () => {
  const records: Record<string, string> = { here: '192.0.2.1', away: '192.0.2.99' };
  const socket = createSocket('udp4').on('message', (query, { port, address }) => {
    const { id, questions = [] } = decode(query);
    const [{ name, type }] = questions;
    const data = records[name.split('.')[0]];
    const [serverFailure, noSuchName] = [2, 3];
    const flags = data ? 0 : name.startsWith('broken') ? serverFailure : noSuchName;
    const answers = data && type === 'A' ? [{ name, type, data }] : [];
    socket.send(encode({ id, type: 'response', flags, questions, answers }), port, address);
  });
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void socket.close());
  const hosts = ['here', 'away', 'none', 'broken'].map((label) => `${label}.home.test`);
  for (const address of ['192.0.2.1', 'here.home.test']) {
    const results = await probeDns(hosts, [address], [`127.0.0.1:${socket.address().port}`], 30_000);
    expect(results.map(({ state }) => state)).toEqual(['ok', 'elsewhere', 'missing', 'unknown']);
    expect(dnsFindings('home', results)).toMatchObject([
      { subject: 'away.home.test', message: 'DNS points it at 192.0.2.99.', fix: expect.stringContaining('192.0.2.1') },
      { subject: 'none.home.test', message: 'It has no DNS record.' },
    ]);
    expect(results.at(-1)?.error).toBe('ESERVFAIL');
  }
});

test('each disk is judged once, and by the space that is left', () => {
  const usage = parseUsage(`Filesystem 1024-blocks Used Available Capacity Mounted on
/dev/sda1 10000000 9000000 500000 95% /
/dev/sda1 10000000 9000000 500000 95% /var/lib/docker
tank/my apps 4000000000 3680000000 320000000 92% /mnt/my apps
MemTotal:        8000000 kB
MemAvailable:     200000 kB`);
  expect(serverFindings({ name: 'home', reachable: true, docker: '26', ...usage }, 90)).toMatchObject([
    { severity: 'problem', message: 'The disk at / is 94% full, with 488 MiB left.' },
    { severity: 'warning', message: 'The disk at /mnt/my apps is 92% full, with 305.2 GiB left.' },
    { severity: 'warning', message: 'Only 195 MiB of its 7.6 GiB of memory is free.' },
  ]);
});
