import { expect, test } from 'vitest';
import { removeNetwork } from '../../src/server/remove-network.js';
import type { Server } from '../../src/server/server.js';

/** How often the engine is asked, where it gives these refusals and then agrees. */
async function triesUnder(...refusals: [number, string][]) {
  let tries = 0;
  const remove = async () => {
    const [statusCode, message] = refusals[tries++] ?? [];
    if (statusCode) throw Object.assign(new Error(message), { statusCode });
  };
  await removeNetwork({ docker: { getNetwork: () => ({ remove }) } } as unknown as Server, 'site');
  return tries;
}

test('a network is removed once Swarm has heard that its last task ended', async () => {
  const refusal: [number, string] = [400, 'network site is in use by task one'];
  expect(await triesUnder(refusal, refusal)).toBe(3);
});

test('a network that is gone or stays in use is not waited for, and a fault is raised', async () => {
  expect(await triesUnder([400, 'network site is in use by service web'])).toBe(1);
  expect(await triesUnder([403, 'network site has active endpoints'])).toBe(1);
  expect(await triesUnder([404, 'network site not found'])).toBe(1);
  await expect(triesUnder([500, 'out of memory'])).rejects.toThrow('out of memory');
});
