import { existsSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { builtApp, mounted, server } from '../support/apps.js';
import { Homelab, until } from '../support/homelab.js';
import { LabHost } from '../support/lab-host.js';
import { startLoad } from '../support/load.js';
import type { Repo } from '../support/repo.js';
import { STORY, shared, spoilsShared, step } from '../support/shared.js';
import { newAgeKey, sopsFile } from '../support/sops.js';

const PASSWORD = 'a-password-for-notes';

let lab: Homelab;
let nas: LabHost;
let vps: LabHost;
/** Built, switched side by side, on both servers. */
let blog: Repo;
/** Held, with mounted files, a secret and a static site, on the NAS. */
let notes: Repo;

const notesFolder = () => `/home/deploy/davit/apps/${notes.name}`;
const loadOn = (host: LabHost, app: Repo, slow = 0) =>
  startLoad(host.url(app.name), { clients: 4, slow, pauseMs: 50, address: host.address });

const fixture = shared(
  async () => {
    [lab, nas, vps] = await Promise.all([
      Homelab.create(),
      LabHost.start('nas', '10.99.1.2'),
      LabHost.start('vps', '10.99.1.3'),
    ]);
    blog = await lab.repo('blog', builtApp('v1'), { profile: ['nas', 'vps'] });
    const web = mounted({
      volumes: ['./conf:/conf:ro', './data:/data'],
      environment: { JOURNAL: '/data/journal' },
      secrets: ['password', 'sealed'],
    });
    const sites = [{ service: 'web' }, { host: 'manual', static: { root: 'public' } }];
    const secrets = { password: { environment: 'PASSWORD' }, sealed: { file: 'sealed.env' } };
    const key = await newAgeKey();
    const compose = { services: { web }, secrets, 'x-davit': { sites, drain_timeout: '2m' } };
    notes = await lab.repo(
      'notes',
      {
        'compose.yaml': compose,
        'server.js': server('n1', 'console.log("notes started");'),
        'sealed.env': await sopsFile('sealed.env', 'TOKEN=a-sealed-token\n', [key]),
        'conf/motd': 'hello',
        'conf/fixed': 'never changes',
        'public/index.html': 'first page',
      },
      { profile: 'nas' },
    );
    lab.save({
      'secrets/age.key': key,
      'profiles/nas.yaml': nas.profile(),
      'profiles/vps.yaml': vps.profile(),
      [`secrets/${notes.name}.env`]: `PASSWORD=${PASSWORD}\n`,
    });
    await lab.serve();
    await lab.idle();
  },
  async () => {
    await lab.close();
    await Promise.all([nas.stop(), vps.stop()]);
  },
);

test('the first deploys arrive whole', STORY, async () => {
  await fixture.untouched();
  await step(
    'each server builds and serves the app itself, over one connection and with its own certificate',
    async () => {
      for (const host of [nas, vps]) {
        const proxy = await host.run('docker', 'ps', '-q', '--filter', 'label=davit.proxy');
        const ca = await host.run('docker', 'exec', proxy, 'cat', '/data/caddy/pki/authorities/local/root.crt');
        expect((await host.get(blog.name, '/', { ca })).body).toBe('v1');
        expect(await host.run('docker', 'images', '--format', '{{.Repository}}')).toContain(blog.name);
        expect(readFileSync(host.path('sshd.log'), 'utf8').match(/Accepted publickey/g)).toHaveLength(1);
      }
      expect(existsSync('/home/deploy/davit')).toBe(false);
      expect(await nas.has(`${lab.folder}/davit.yaml`)).toBe(false);
    },
  );

  await step('mounted files, secrets, static sites, logs and exec work over SSH', async () => {
    const inside = await lab.davit(['exec', notes.name, '--', 'sh', '-c', 'cat /conf/motd -; exit 4'], { input: '!' });
    expect(inside).toEqual({ code: 4, stdout: 'hello!', stderr: '' });
    expect(await nas.text(notes.name, '/file?path=/conf/motd')).toBe('hello');
    expect(await nas.text(notes.name, '/file?path=/run/secrets/password')).toBe(PASSWORD);
    expect(await nas.text(notes.name, '/file?path=/run/secrets/sealed')).toBe('TOKEN=a-sealed-token\n');
    expect(await nas.run('stat', '-c', '%a %U', `${notesFolder()}/sealed.env`)).toBe('600 deploy');
    expect(await nas.text('manual')).toBe('first page');
    expect(await lab.ok('logs', notes.name)).toContain('web | notes started');
  });
});

test('one push reaches two servers, and neither loses a request', async () => {
  const live = await nas.version(blog.name);
  const loads = [nas, vps].map((host) => loadOn(host, blog, 1));
  const commit = await lab.push(blog, { 'server.js': server('v2') });
  for (const { lost, bodies } of await Promise.all(loads.map((load) => load.stop()))) {
    expect(lost).toEqual([]);
    expect([...bodies.keys()].sort()).toEqual([live, 'v2'].sort());
  }
  for (const { name } of [nas, vps])
    expect(await lab.status(blog.name, name)).toMatchObject({ state: 'healthy', commit });
});

test('a held service loses no request and no write, only changed files travel, and a rollback brings them back', async () => {
  const live = await nas.version(notes.name);
  await nas.run('rm', '-f', `${notesFolder()}/data/journal`);
  const inode = () => nas.run('stat', '-c', '%i %Y', `${notesFolder()}/conf/fixed`);
  const before = await inode();
  const load = loadOn(nas, notes, 1);
  await lab.push(notes, { 'server.js': server('n2'), 'conf/motd': 'bye', 'public/index.html': 'second page' });
  expect([await nas.text(notes.name, '/file?path=/conf/motd'), await nas.text('manual')]).toEqual([
    'bye',
    'second page',
  ]);
  await lab.ok('rollback', notes.name);
  const { lost, acknowledged } = await load.stop();

  expect(lost).toEqual([]);
  expect(lab.log).toContain('web: hold requests and stop first');
  expect((await nas.run('cat', `${notesFolder()}/data/journal`)).split('\n').sort()).toEqual(acknowledged.sort());
  expect([await nas.text(notes.name), await nas.text('manual')]).toEqual([live, 'first page']);
  expect(await inode()).toBe(before);
});

test('a server that is cut off during a push holds up no other, and catches up by itself', async () => {
  const live = await blog.git('rev-parse', 'HEAD');
  const commit = await blog.commit({ 'server.js': server('v3') });
  const mark = lab.log.length;
  await lab.webhook(blog);
  await until('the build on the NAS', () => lab.log.includes('Building web', mark));
  await nas.unplug();
  await expect.poll(() => vps.text(blog.name)).toBe('v3');
  expect(await lab.status(blog.name, 'nas')).toMatchObject({
    state: 'unreachable',
    commit: live,
    reason: expect.stringContaining('Cannot reach nas'),
  });

  await nas.plugIn();
  await expect.poll(() => nas.text(blog.name).catch(String)).toBe('v3');
  await lab.idle();
  expect(await lab.status(blog.name, 'nas')).toMatchObject({ state: 'healthy', commit });
});

test('a link that is cut in the middle of a hold is repaired on reconnecting, and the held requests are answered', async () => {
  const neighbour = await nas.version(blog.name);
  const starting = `fs.writeFileSync('/data/starting', ''); while (!fs.existsSync('/data/go')) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50);`;
  const commit = await notes.commit({ 'server.js': server('n3', starting) });
  const load = loadOn(nas, notes);
  const mark = lab.log.length;
  await lab.webhook(notes);
  await until('the new container', () => nas.has(`${notesFolder()}/data/starting`));
  const mend = await nas.cutSsh();
  await until('davit to notice', () => lab.log.includes('Undoing it was cut short', mark));
  expect(await nas.text(blog.name)).toBe(neighbour);
  await nas.run('touch', `${notesFolder()}/data/go`);
  await mend();

  await expect.poll(() => lab.status(notes.name), { interval: 1000 }).toMatchObject({ state: 'healthy', commit });
  expect((await load.stop()).lost).toEqual([]);
  expect(lab.log.slice(mark)).toContain('It is undone first');
  expect(await nas.text(notes.name)).toBe('n3');
  expect(
    await nas.run('docker', 'ps', '-a', '--format', '{{.Names}}', '--filter', `label=davit.app=${notes.name}`),
  ).toBe(`${notes.name}-web-1`);
});

test('requests that are held when the link dies are let through by the server itself', async () => {
  spoilsShared();
  const live = await nas.version(notes.name);
  nas.get(notes.name, '/?delay=600000').catch(() => {});
  const mark = lab.log.length;
  await notes.commit({ 'server.js': server('n4') });
  await lab.webhook(notes);
  // The slow request keeps the drain waiting, so the earlier container still runs.
  const proxy = await nas.run('docker', 'ps', '-q', '--filter', 'label=davit.proxy');
  const gates = () => nas.run('docker', 'exec', proxy, 'ls', '/run/davit');
  await until('the hold', async () => lab.log.includes('hold requests', mark) && (await gates()).includes('.hold'));
  await nas.cutSsh();
  expect(await nas.text(notes.name)).toBe(live);
});
