import { expect, test } from 'vitest';
import { mountedApp, server, sleeper } from '../support/apps.js';
import { Homelab } from '../support/homelab.js';
import { attempt, docker } from '../support/processes.js';
import { STORY, shared, spoilsShared, step } from '../support/shared.js';

let lab: Homelab;
shared(
  async () => {
    lab = await Homelab.create({ profile: { tls: 'none' } });
  },
  () => lab.close(),
);

const named = (name: string) => `${name}-${lab.suffix}`;
const stack = (service: object, top: object = {}) => ({
  'compose.yaml': { services: { app: sleeper({ restart: 'unless-stopped', ...service }) }, ...top },
});
const joining = (network: string, top = {}) =>
  stack({}, { networks: { default: { name: named(network), external: true } }, ...top });
const firstRelease = (app: string) => lab.query(`SELECT * FROM releases WHERE app = '${app}' ORDER BY number`)[0];
const refusal = async (app: string) => {
  const { code, stderr } = await lab.davit(['deploy', app]);
  expect(code).toBe(1);
  return stderr;
};

test('on a new server, each app comes after those whose network, volume or container it uses', async () => {
  spoilsShared();
  lab.config.concurrency = 1;
  const volumes = (external: boolean) => ({ volumes: { media: { name: named('media'), external } } });
  const users = [
    await lab.repo('a-joins', joining('lan')),
    await lab.repo('b-mounts', stack({ volumes: ['media:/media'] }, volumes(true))),
    await lab.repo('c-lives', stack({ network_mode: `container:${named('box')}` })),
    await lab.repo('d-waits', stack({}, { 'x-davit': { after: [named('z-maker')] } })),
  ];
  const lan = { networks: { default: { name: named('lan'), labels: { by: 'maker' } } } };
  const maker = await lab.repo(
    'z-maker',
    stack({ container_name: named('box'), volumes: ['media:/media'] }, { ...lan, ...volumes(false) }),
  );
  await lab.serve();
  await lab.idle();
  expect(lab.query('SELECT DISTINCT number, state FROM releases')).toEqual([{ number: 1, state: 'succeeded' }]);
  for (const { name } of users)
    expect(firstRelease(name).started_at, name).toBeGreaterThanOrEqual(firstRelease(maker.name).finished_at);
  expect(await docker('network', 'inspect', '-f', '{{.Labels.by}}', named('lan'))).toBe('maker');
});

test('with no agent, a deploy fetches and deploys what its app needs, and an app that failed for want of it follows', async () => {
  const user = await lab.repo('user', joining('db'));
  const working = stack({}, { networks: { default: { name: named('db') } } });
  const maker = await lab.repo(
    'maker',
    stack(
      { command: ['sh', '-c', 'echo bad config; exit 1'], restart: 'no' },
      { networks: { default: { name: named('db') } } },
    ),
  );
  const late = await lab.repo('late', stack({}, { 'x-davit': { after: maker.name } }));
  expect(await refusal(late.name)).toContain(`It needs ${maker.name} (by x-davit.after), whose deploy failed`);
  expect((await lab.status(late.name)).reason).toContain('exited with code 1 before it was ready: bad config');
  await attempt(['docker', 'network', 'rm', named('db')]);
  await maker.commit(working);
  expect(await lab.ok('deploy', user.name)).toContain(`Waiting for ${maker.name} (for the network ${named('db')})`);
  for (const { name } of [maker, user, late]) expect((await lab.status(name)).state, name).toBe('healthy');
});

test('a network that no app defines is made, and a volume or container is not', async () => {
  const repo = await lab.repo('lonely', joining('proxy'));
  expect(await lab.ok('deploy', repo.name)).toContain(`Made the external network ${named('proxy')}`);
  await repo.commit(stack({ volumes: ['old:/old'] }, { volumes: { old: { name: named('old'), external: true } } }));
  expect(await refusal(repo.name)).toMatch(/compose.yaml:\d+: error: The volume old-\w+ does not exist/);
  await repo.commit(stack({ network_mode: `container:${named('nobody')}` }));
  expect(await refusal(repo.name)).toMatch(/compose.yaml:\d+: error: The container nobody-\w+ does not exist/);
  const stranger = await lab.repo('stranger', joining('theirs'), { trusted: false });
  expect(await refusal(stranger.name)).toContain('not allowed in a restricted repo');
  expect((await attempt(['docker', 'network', 'inspect', named('theirs')])).code).toBe(1);
});

test('a circle, and an app that does not exist, are named', async () => {
  const hen = await lab.repo(
    'hen',
    stack({}, { 'x-davit': { after: [named('egg')] }, networks: { default: { name: named('nest') } } }),
  );
  const egg = await lab.repo('egg', joining('nest'));
  expect(await refusal(hen.name)).toContain(
    `${hen.name} needs ${egg.name} (by x-davit.after), which needs ${hen.name} (for the network ${named('nest')})`,
  );
  await hen.commit(stack({}, { 'x-davit': { after: [named('eg')] } }));
  expect(await refusal(hen.name)).toContain(`There is no other app "${named('eg')}". Did you mean "${egg.name}"?`);
});

test('guests follow the owner of their network, whatever gave it a new one', STORY, async () => {
  spoilsShared();
  const owner = named('tunnel');
  const inside = sleeper({ network_mode: 'service:web', restart: 'unless-stopped' });
  const files = (version: string, before = '') => {
    const { 'compose.yaml': compose } = mountedApp('', { container_name: owner }, { 'x-davit': { watch: '0s' } });
    return {
      'server.js': server(version, before),
      'compose.yaml': { ...compose, services: { ...compose.services, inside } },
    };
  };
  const tunnel = await lab.repo('tunnel', files('v1'));
  const guest = await lab.repo('guest', stack({ network_mode: `container:${owner}` }), { heal: false });
  const ask = async (container: string) =>
    (await attempt(['docker', 'exec', container, 'wget', '-qO-', 'http://127.0.0.1:3000'])).stdout;
  const answers = () => Promise.all([`${guest.name}-app-1`, `${tunnel.name}-inside-1`].map(ask));
  await lab.ok('deploy', guest.name);

  await step('a release of the owner, with no agent', async () => {
    await tunnel.commit(files('v2'));
    await lab.ok('deploy', tunnel.name);
    expect(await answers()).toEqual(['v2', 'v2']);
  });
  await step('a release that is undone', async () => {
    await tunnel.commit(files('v3', 'process.exit(1);'));
    await refusal(tunnel.name);
    expect(await answers()).toEqual(['v2', 'v2']);
    await tunnel.commit(files('v2'));
  });
  await step('a restart by hand, which shows in the status and which a deploy mends', async () => {
    const before = await lab.containers();
    await docker('restart', owner);
    expect(await lab.status(guest.name)).toMatchObject({
      state: 'degraded',
      reason: 'app is cut off, as the container that it lives in was restarted',
    });
    await lab.ok('deploy', tunnel.name);
    expect([await answers(), await lab.containers()]).toEqual([['v2', 'v2'], before]);
  });
  await step('a stop and a start', async () => {
    await lab.ok('stop', tunnel.name);
    expect((await lab.status(guest.name)).state).toBe('degraded');
    await lab.ok('start', tunnel.name);
    expect(await answers()).toEqual(['v2', 'v2']);
  });
  await step('a crash, with the agent', async () => {
    await lab.ensureAgent();
    const startedAt = () => docker('inspect', '-f', '{{.State.StartedAt}}', owner);
    const earlier = await startedAt();
    await lab.get(tunnel.name, '/crash');
    await expect.poll(startedAt).not.toBe(earlier);
    await expect.poll(answers).toEqual(['v2', 'v2']);
    await lab.idle();
    expect((await lab.status(guest.name)).state).toBe('healthy');
  });
});

test('an app whose site does not answer is degraded, and the reason says where', async () => {
  const repo = await lab.repo(
    'hung',
    mountedApp('v1', { init: true }, { 'x-davit': { sites: [{ access: '192.0.2.0/24' }] } }),
  );
  await lab.ok('deploy', repo.name);
  expect((await lab.status(repo.name)).state).toBe('healthy');
  const signal = (name: string) => docker('exec', `${repo.name}-web-1`, 'killall', `-${name}`, 'node');
  await signal('STOP');
  expect(await lab.status(repo.name)).toMatchObject({
    state: 'degraded',
    reason: `${repo.name}.home.test does not answer: the proxy gets nothing from web on port 3000`,
  });
  await signal('CONT');
  expect((await lab.status(repo.name)).state).toBe('healthy');
});
