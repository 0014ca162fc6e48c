import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import packet, { type Answer } from 'dns-packet';
import { expect, it, onTestFinished } from 'vitest';
import type { ZoneSettings } from '../../src/config/schema/provisioning.js';
import { waitForRecords } from '../../src/dns/lookup.js';

/** Answers from a list, on port 53 of a loopback address, since an NS record can name no other port. */
async function nameServer(address: string, records: Answer[]) {
  const socket = createSocket('udp4').on('message', (message, client) => {
    const { id, questions = [] } = packet.decode(message);
    const answers = records.filter(({ name, type }) => name === questions[0].name && type === questions[0].type);
    socket.send(packet.encode({ type: 'response', id, questions, answers }), client.port, client.address);
  });
  onTestFinished(() => void socket.close());
  await once(socket.bind(53, address), 'listening');
  return records;
}

it('waits on each server that the zone’s NS records name, and not on the resolver', async () => {
  const name = '_acme-challenge.home.test';
  const challenge: Answer = { name, type: 'TXT', data: 'Value' };
  await nameServer('127.53.0.1', [
    { name: 'home.test', type: 'NS', data: 'ns1.example.test' },
    { name: 'home.test', type: 'NS', data: 'ns2.example.test' },
    { name: 'ns1.example.test', type: 'A', data: '127.53.0.2' },
    { name: 'ns2.example.test', type: 'A', data: '127.53.0.3' },
  ]);
  await nameServer('127.53.0.2', [challenge]);
  const secondary = await nameServer('127.53.0.3', [{ ...challenge, data: 'Earlier' }]);
  const wait = (zone: string) =>
    waitForRecords({ provider: 'cloudflare', zone } as ZoneSettings, [{ name, type: 'TXT', value: 'Value' }], {
      resolvers: ['127.53.0.1'],
      timeoutMs: 300,
    });

  await expect(wait('home.test')).rejects.toThrow(/^ns2\.example\.test did not show/);
  secondary.push(challenge);
  await expect(wait('home.test')).resolves.toBeUndefined();
  await expect(wait('other.test')).rejects.toThrow('Cannot find the name servers of other.test');
});
