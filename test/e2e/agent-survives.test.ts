import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { Docker } from '../../src/server/dockerode.js';
import { sleeper } from '../support/apps.js';
import { Homelab, until } from '../support/homelab.js';
import { HttpInbox } from '../support/inboxes.js';
import { docker } from '../support/processes.js';

const stack = (extra = {}) => ({ 'compose.yaml': { services: { app: sleeper(extra) } } });

async function homelab(config = {}) {
  const lab = await Homelab.create({ config, profile: { tls: 'none' } });
  onTestFinished(() => lab.close());
  return lab;
}

test('an image name that an unset variable spoils fails its own app alone', async () => {
  const lab = await homelab();
  const shop = await lab.repo('shop', stack({ image: '${REGISTRY}/shop:1' }));
  const other = await lab.repo('other', stack());
  await lab.ensureAgent();
  expect((await lab.status(shop.name)).reason).toContain('compose.yaml:3: error: "/shop:1" is not an image name');
  expect([lab.serving, (await lab.status(other.name)).state]).toEqual([true, 'healthy']);
});

test('a redirect from the engine is an error, and no name changes the URL that it is put in', async () => {
  const endpoint = await docker('context', 'inspect', '--format', '{{.Endpoints.docker.Host}}');
  const engine = new Docker({ socketPath: endpoint.slice('unix://'.length), host: undefined, protocol: 'http' });
  const request = { path: '/images//shop:1/json', method: 'GET', statusCodes: { 200: true } };
  const error = await new Promise((resolve) => engine.modem.dial(request, resolve));
  expect(error).toMatchObject({ statusCode: 301 });
  expect(() => engine.getImage('/shop:1')).toThrow('is not a name that Docker takes');
  expect(() => engine.getVolume('../containers/json')).toThrow('is not a name that Docker takes');
  await expect(engine.getNetwork('none?x').inspect()).rejects.toMatchObject({ statusCode: 404 });
});

test.each([
  ['throws', {}, 1, 'crashed davit (poisoned)'],
  ['is killed', { POISON_KILLS: '1' }, 3, 'each of the 3 times'],
])(
  'a job in which the agent %s is set aside, with an alert, and other apps deploy',
  async (_how, env, deaths, cause) => {
    const inbox = await HttpInbox.open();
    onTestFinished(() => inbox.close());
    const lab = await homelab({ notify: [{ webhook: inbox.origin }] });
    const poisoned = await lab.repo('poisoned', stack());
    const poison = {
      ...env,
      POISON: poisoned.name,
      NODE_OPTIONS: `--require ${JSON.stringify(join(import.meta.dirname, '../fixtures/poison.cjs'))}`,
    };
    for (let death = 0; death < deaths; death++) await lab.davit(['serve'], { env: poison });
    const other = await lab.repo('other', stack());
    for (const _start of ['the next', 'the one after']) {
      await lab.ensureAgent(poison);
      await until('the alert', () => inbox.messages('deploy.failed').length > 0);
      expect([lab.serving, (await lab.status(other.name)).state]).toEqual([true, 'healthy']);
      await lab.stopAgent();
    }
    expect((await lab.status(poisoned.name)).reason).toContain(cause);
    expect(inbox.messages('deploy.failed')).toMatchObject([
      { subjects: [{ app: poisoned.name }], text: expect.stringContaining(cause) },
    ]);

    await lab.ensureAgent();
    await lab.push(poisoned, stack({ hostname: 'mended' }));
    expect((await lab.status(poisoned.name)).state).toBe('healthy');
  },
);
