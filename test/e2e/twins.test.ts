import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { mountedApp } from '../support/apps.js';
import { Homelab } from '../support/homelab.js';
import { startLoad } from '../support/load.js';
import { docker, must } from '../support/processes.js';
import { writeFiles } from '../support/repo.js';
import { shared, spoilsShared } from '../support/shared.js';

let lab: Homelab;
shared(
  async () => {
    lab = await Homelab.create({ profile: { tls: 'none' } });
  },
  () => lab.close(),
);

const files = mountedApp('v1', { volumes: ['store:/store', './data:/data'] }, { volumes: { store: null } });

/** A monorepo with one stack, and a clone of it to start by hand. */
async function homelabRepo(name: string) {
  const stack = `stacks/${name}_${lab.suffix}`;
  const tracked = Object.fromEntries(Object.entries(files).map(([path, content]) => [`${stack}/${path}`, content]));
  await lab.repo(`repo-${name}`, tracked, { apps: 'stacks/*' });
  const clone = join(lab.folder, 'opt', name);
  const compose = (...args: string[]) => must(['docker', 'compose', ...args], { cwd: join(clone, stack) });
  writeFiles(clone, tracked);
  const app = `${name.toLowerCase().replace(/\W|_/g, '-')}-${lab.suffix}`;
  return {
    app,
    compose,
    async startByHand() {
      await compose('up', '-d');
      await compose('exec', 'web', 'sh', '-c', 'echo volume >/store/file; echo folder >/data/file');
    },
    data: async () => (await lab.text(app, '/file?path=/store/file')) + (await lab.text(app, '/file?path=/data/file')),
  };
}

test.each(['home_assistant', 'Paperless.NGX'])('a stack started by hand in %s gets no empty twin', async (name) => {
  const { app, startByHand, data } = await homelabRepo(name);
  await startByHand();
  expect((await lab.status(app)).state).toBe('unmanaged');
  expect((await lab.davit(['deploy', app])).stderr).toContain(`davit adopt ${app}`);
  expect(await lab.containers(app)).toEqual([]);
  await lab.ok('adopt', app);
  expect(await data()).toBe('volume\nfolder\n');
});

test('nor does one that was taken down, and left its volume', async () => {
  const { app, startByHand, compose } = await homelabRepo('taken_down');
  await startByHand();
  await compose('down');
  expect((await lab.davit(['deploy', app])).stderr).toContain(`The volume taken_down_${lab.suffix}_store is left`);
  expect(await lab.containers(app)).toEqual([]);
});

test('adopt mends a twin that exists, loses no request, and keeps what the twin stored', async () => {
  const { app, startByHand, data } = await homelabRepo('two_copies');
  await lab.ok('deploy', app);
  await startByHand();
  expect((await lab.status(app)).reason).toContain(`davit adopt ${app}`);
  const load = startLoad(lab.url(app), { clients: 3 });
  await lab.ok('adopt', app);
  expect([(await load.stop()).lost, await data()]).toEqual([[], 'volume\nfolder\n']);
  expect(await docker('ps', '-a', '--format', '{{.Names}}', '--filter', `name=copies.${lab.suffix}`)).toBe(
    `two_copies_${lab.suffix}-web-1`,
  );
  expect([
    await docker('volume', 'ls', '-q', '--filter', `name=${app}`),
    existsSync(join(lab.root, 'apps', app, 'data')),
  ]).toEqual([`${app}_store`, true]);
  expect(await lab.status(app)).toMatchObject({ state: 'healthy', reason: 'runs the head of main' });
  expect((await lab.davit(['adopt', app])).stderr).toContain('already manages');
});

test('an adopted app whose record is lost gets no twin either', async () => {
  spoilsShared();
  const { app, startByHand, data } = await homelabRepo('lost_record');
  await startByHand();
  await lab.ok('adopt', app);
  const before = await lab.containers(app);
  rmSync(join(lab.root, 'state', app), { recursive: true });
  expect((await lab.davit(['deploy', app])).stderr).toContain('its record is gone');
  expect(await lab.containers(app)).toEqual(before);
  const { code, stdout, stderr } = await lab.davit(['adopt', app]);
  expect([code, stdout + stderr]).toEqual([0, expect.not.stringContaining('davit adopt')]);
  expect(await data()).toBe('volume\nfolder\n');
});
