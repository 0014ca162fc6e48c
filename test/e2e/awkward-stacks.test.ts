import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { mounted, mountedApp, server } from '../support/apps.js';
import { Homelab, until } from '../support/homelab.js';
import { docker, must } from '../support/processes.js';
import { Repo } from '../support/repo.js';
import { shared } from '../support/shared.js';

let lab: Homelab;
const named = (name: string) => `${name}-${lab.suffix}`;
const under = (folder: string, files: object) =>
  Object.fromEntries(Object.entries(files).map(([path, content]) => [`${folder}/${path}`, content]));
const site = (service: string) => ({ 'x-davit': { sites: [{ service, port: 3000 }] } });

shared(
  async () => {
    lab = await Homelab.create({ profile: { tls: 'none' } });
    await lab.serve();
  },
  () => lab.close(),
);

test('services that find each other with no depends_on, or by container:NAME, deploy; and a stopped one is seen to be down', async () => {
  const waitForStore = ['sh', '-c', 'until wget -qO- "$$(echo store):3000"; do sleep 0.1; done; exec node /server.js'];
  const services = {
    app: mounted({ command: waitForStore, network_mode: `container:${named('vpn')}`, expose: undefined }),
    store: mounted({ restart: 'on-failure:5' }),
    vpn: { image: 'busybox', command: 'sleep 3600', init: true, container_name: named('vpn') },
  };
  const repo = await lab.repo('loose', { 'server.js': server('v1'), 'compose.yaml': { services, ...site('app') } });
  await lab.ok('deploy', repo.name);
  expect(await lab.text(repo.name)).toBe('v1');
  await docker('stop', ...(await lab.containers(repo.name, 'store')));
  expect(await lab.status(repo.name)).toMatchObject({
    state: 'degraded',
    reason: expect.stringContaining('store is down'),
  });
  expect(await lab.ok('deploy', repo.name)).toContain('store: start again');
});

test("an app that saves its config as it exits does not undo the pushed one, and has its container's name as it starts", async () => {
  const saveOnExit =
    "const settings = fs.readFileSync('/conf/settings'); process.on('exit', () => fs.writeFileSync('/conf/settings', settings));";
  const services = {
    api: mounted({ volumes: ['./api.txt:/api.txt:ro'] }),
    web: mounted({ container_name: named('saver'), volumes: ['./conf:/conf'] }),
  };
  const repo = await lab.repo('saver', {
    'server.js': server('v1', `if (fs.existsSync('/conf')) { ${saveOnExit} }`),
    'api.txt': '1',
    'conf/settings': 'old',
    'compose.yaml': { services, ...site('web') },
  });
  await lab.ok('deploy', repo.name);
  const since = String(Date.now() / 1000);
  await lab.push(repo, { 'api.txt': '2', 'conf/settings': 'new' });
  expect(await lab.text(repo.name, '/file?path=/conf/settings')).toBe('new');
  const [id] = await lab.containers(repo.name, 'web');
  const events = [
    'events',
    '--since',
    since,
    '--until',
    String(Date.now() / 1000),
    '--filter',
    `container=${id}`,
    '--filter',
    'event=start',
  ];
  expect(await docker(...events, '--format', '{{.Actor.Attributes.name}}')).toBe(named('saver'));
});

test('passwords in a placed .env are masked, and a changed secret gets past a crash rollback', async () => {
  const web = { env_file: '.env', environment: { MODE: '${MODE:-none}' } };
  const repo = await lab.repo('leaky', {
    ...mountedApp('v1', web),
    '.env': 'DATABASE_URL=postgres://me:correct-horse@db/app\nAPP_KEY=base64:0123456789abcdef\n',
  });
  await lab.ok('deploy', repo.name);
  await lab.push(repo, {
    'server.js': server(
      'v2',
      "console.log(process.env.APP_KEY, new URL(process.env.DATABASE_URL).password, 'were read');",
    ),
  });
  await lab.get(repo.name, '/crash');
  await expect.poll(() => lab.text(repo.name)).toBe('v1');
  await lab.idle();
  expect(lab.log).toContain('*** *** were read');
  expect(lab.log + JSON.stringify(lab.query('SELECT * FROM releases'))).not.toMatch(/correct-horse|0123456789abcdef/);
  lab.save({ [`secrets/${repo.name}.env`]: 'MODE=mended\n' });
  await lab.webhook(repo);
  await lab.idle();
  expect([await lab.text(repo.name), await lab.text(repo.name, '/env?name=MODE')]).toEqual(['v2', 'mended']);
});

test('after `down -v`, healing runs the job that sets the volume up', async () => {
  const volumes = ['store:/store'];
  const services = {
    seed: { image: 'busybox', command: ['sh', '-c', 'echo seeded >/store/file'], volumes },
    web: mounted({ volumes, depends_on: { seed: { condition: 'service_completed_successfully' } } }),
  };
  const repo = await lab.repo('seeded', {
    'server.js': server('v1'),
    'compose.yaml': { services, volumes: { store: null } },
  });
  await lab.ok('deploy', repo.name);
  await lab.stopAgent();
  await must(['docker', 'compose', 'down', '-v'], { cwd: join(lab.root, 'apps', repo.name) });
  await lab.serve();
  await lab.idle();
  expect(await lab.text(repo.name, '/file?path=/store/file')).toBe('seeded\n');
});

test("in a monorepo a mount reaches a neighbour's data, a revert during a deploy is not lost, and a dead submodule holds up only its app", async () => {
  const [paper, backup] = [named('paper'), named('backup')];
  const files = {
    ...under(
      `stacks/${paper}`,
      mountedApp('one', { environment: { JOURNAL: '/data/journal' }, volumes: ['./data:/data'], init: true }),
    ),
    ...under(`stacks/${backup}`, mountedApp('backup', { volumes: [`../${paper}/data:/source:ro`, '..:/all:ro'] })),
  };
  const repo = await lab.repo('stacks', files, { apps: 'stacks/*' });
  await lab.ok('deploy', paper);
  await lab.push(repo, {});
  await lab.get(paper, '/', { method: 'POST', body: 'a scan' });
  for (const path of ['/source/journal', `/all/${paper}/data/journal`])
    expect(await lab.text(backup, `/file?path=${path}`)).toBe('a scan\n');

  const code = `stacks/${paper}/server.js`;
  const waiting =
    "fs.writeFileSync('/data/waiting', ''); while (fs.existsSync('/data/waiting')) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50);";
  await repo.commit({ [code]: server('two', waiting) });
  await lab.webhook(repo);
  await until('the new container', async () => (await lab.text(backup, '/file?path=/source/waiting')) === '');
  await repo.commit({ [code]: server('one') });
  await lab.webhook(repo);
  await until('the fetch', () => lab.query("SELECT 1 FROM jobs WHERE kind = 'sync' AND state != 'done'").length === 0);
  await docker('run', '--rm', '-v', `${lab.root}/apps/${paper}/data:/data`, 'busybox', 'rm', '/data/waiting');
  await lab.idle();
  expect(await lab.text(paper)).toBe('one');

  const library = new Repo(lab.folder, 'library');
  await library.commit({ file: '' });
  await repo.git('submodule', 'add', library.url, `stacks/${backup}/vendor`);
  rmSync(library.url, { recursive: true });
  await lab.push(repo, { [code]: server('three') });
  expect([await lab.text(paper), await lab.text(backup), (await lab.status(backup)).state]).toEqual([
    'three',
    'backup',
    'outdated',
  ]);
});
