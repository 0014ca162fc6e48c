import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { sleeper } from '../support/apps.js';
import { gitServer } from '../support/git-server.js';
import { Homelab } from '../support/homelab.js';
import { docker, must } from '../support/processes.js';
import type { Repo } from '../support/repo.js';
import { shared } from '../support/shared.js';

let lab: Homelab;
shared(
  async () => {
    lab = await Homelab.create({ profile: { tls: 'none' } });
  },
  () => lab.close(),
);

const built = (build: unknown, extra = {}) => sleeper({ image: undefined, build, ...extra });
const writing = (text: string) => `FROM busybox\nRUN echo ${text} >/version\n`;

async function deployed(repo: Repo, ...options: string[]) {
  await lab.ok('deploy', repo.name, ...options);
  return docker('exec', `${repo.name}-web-1`, 'cat', '/version');
}

test('a git URL as context is built again at each deploy with pull_policy: build, and else at each commit', async () => {
  const source = await lab.repo('source', { Dockerfile: writing('one') }, null);
  const forge = await gitServer(join(lab.folder, 'forge'));
  onTestFinished(forge.close);
  const url = `${forge.url}/me/${source.name}.git#main`;
  const repo = await lab.repo('remote', {
    'compose.yaml': { services: { web: built(url, { pull_policy: 'build' }) } },
  });
  expect(await deployed(repo)).toBe('one');
  await source.commit({ Dockerfile: writing('two') });
  expect(await deployed(repo)).toBe('two');
  await source.commit({ Dockerfile: writing('three') });
  await repo.commit({ 'compose.yaml': { services: { web: built(url) } } });
  expect(await deployed(repo)).toBe('three');
  expect(await lab.ok('deploy', repo.name)).not.toContain('Building');
});

test.each([
  ['its image name', true, (app: string) => ({ image: `base-${app}:1`, from: `base-${app}:1`, web: {} })],
  [
    'its default name, in a restricted repo',
    false,
    (app: string) => ({ from: `${app}-base`, web: { depends_on: ['base'] } }),
  ],
])('a service built FROM a sibling by %s always has that commit’s base', async (_how, trusted, naming) => {
  const name = trusted ? 'named' : 'unnamed';
  const { image, from, web } = naming(`${name}-${lab.suffix}`);
  const services = { web: built({ context: 'web', args: { BASE: from } }, web), base: built('base', { image }) };
  const files = { 'compose.yaml': { services }, 'web/Dockerfile': 'ARG BASE\nFROM $BASE\nRUN touch /web\n' };
  const repo = await lab.repo(name, { ...files, 'base/Dockerfile': writing('one') }, { trusted });
  expect(await deployed(repo)).toBe('one');
  await repo.commit({ 'base/Dockerfile': writing('two') });
  expect(await deployed(repo)).toBe('two');
  // The first base is still there under davit's name, while the Compose file's name leads to the second.
  await repo.commit({ 'base/Dockerfile': writing('one'), 'web/more': '' });
  expect(await deployed(repo)).toBe('one');
  expect(await lab.ok('deploy', repo.name)).not.toContain('Building');
});

test('a base image that was made anew on the server is built from, and a rollback keeps the old one', async () => {
  const base = `own-base-${lab.suffix}:1`;
  const makeBase = (text: string) => must(['docker', 'build', '-q', '-t', base, '-'], { input: writing(text) });
  await makeBase('one');
  const repo = await lab.repo('based', {
    'compose.yaml': { services: { web: built('.') } },
    Dockerfile: `FROM ${base}\nRUN touch /web\n`,
  });
  expect(await deployed(repo)).toBe('one');
  await makeBase('two');
  expect(await lab.ok('plan', repo.name)).toContain('web: build');
  expect(await deployed(repo)).toBe('two');
  expect(await lab.ok('rollback', repo.name)).not.toContain('Building');
  expect(await docker('exec', `${repo.name}-web-1`, 'cat', '/version')).toBe('one');
  expect(await deployed(repo)).toBe('two');
});

test('services that are built from each other are refused', async () => {
  const from = (other: string, image: string) => built({ dockerfile_inline: `FROM ${other}` }, { image });
  const repo = await lab.repo('circle', {
    'compose.yaml': { services: { a: from('hen', 'egg'), b: from('egg', 'hen') } },
  });
  expect((await lab.davit(['deploy', repo.name])).stderr).toContain('a is built from b, which is built from a');
});

test('a Dockerfile that asks for .git gets that of a clone at each commit, and any other gets none', async () => {
  const repo = await lab.repo('history', {
    'compose.yaml': { services: { web: built('.') } },
    Dockerfile: 'FROM busybox\nCOPY .git/HEAD .git/refs/heads/main /git/\nRUN cat /git/HEAD /git/main >/version\n',
  });
  expect(await deployed(repo)).toBe(`ref: refs/heads/main\n${await repo.git('rev-parse', 'HEAD')}`);
  const second = await repo.commit({ 'README.md': 'More' });
  expect(await deployed(repo)).toBe(`ref: refs/heads/main\n${second}`);
  await repo.commit({ Dockerfile: 'FROM busybox\nCOPY . /repo\nRUN ls -A /repo >/version\n' });
  expect((await deployed(repo)).split('\n')).toEqual(['Dockerfile', 'README.md', 'compose.yaml']);
});
