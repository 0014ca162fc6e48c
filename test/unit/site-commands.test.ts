import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { compare } from 'bcryptjs';
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { folderWith } from '../support/folders.js';
import { DAVIT } from '../support/homelab.js';
import { attempt } from '../support/processes.js';
import type { Files } from '../support/repo.js';

const davit = (args: string[], options = {}) => attempt([process.execPath, DAVIT, ...args], options);

describe('davit new', () => {
  test.each<[Files, string[], object]>([
    [
      { Dockerfile: 'FROM a\nEXPOSE 81\nFROM b\nEXPOSE 22 8000/tcp\n' },
      [],
      { services: { web: { build: '.' } }, 'x-davit': { sites: [{ host: 'my-blog', service: 'web', port: 8000 }] } },
    ],
    [{ 'public/index.html': '' }, ['--host', 'www'], { 'x-davit': { sites: [{ host: 'www', static: 'public' }] } }],
    [
      {},
      ['--image', 'gitea/gitea:1.24', '--preset', 'gitea'],
      { services: { web: { image: 'gitea/gitea:1.24' } }, 'x-davit': { sites: [{ preset: 'gitea' }] } },
    ],
  ])('with %j and %j', async (files, args, app) => {
    const cwd = folderWith(files, 'My Blog');
    expect((await davit(['new', ...args], { cwd })).code).toBe(0);
    expect(parse(readFileSync(join(cwd, 'compose.yaml'), 'utf8'))).toMatchObject(app);
  });

  test('never writes beside a Compose file, and says what an empty folder lacks', async () => {
    const taken = await davit(['new', folderWith({ Dockerfile: '', 'docker-compose.yml': '' })]);
    expect(taken).toMatchObject({ code: 1, stderr: expect.stringContaining('docker-compose.yml exists') });
    expect(await davit(['new', folderWith({})])).toMatchObject({ code: 1, stderr: expect.stringContaining('--image') });
  });
});

test('davit hash-password hashes what is piped in, and refuses what bcrypt would cut', async () => {
  const { stdout } = await davit(['hash-password'], { input: 'sésame $1 \n' });
  expect(await compare('sésame $1 ', stdout.trim())).toBe(true);
  for (const input of ['\n', 'x'.repeat(73)])
    expect(await davit(['hash-password'], { input })).toMatchObject({ code: 1, stdout: '' });
});

test('davit proxy dockerfile builds the plugins that are named, or all', async () => {
  const plugins = async (...names: string[]) =>
    (await davit(['proxy', 'dockerfile', ...names])).stdout.match(/--with \S+/g);
  expect(await plugins('rate_limit')).toEqual([
    expect.stringMatching(/^--with github.com\/mholt\/caddy-ratelimit@[\da-f]{40}$/),
  ]);
  expect(await plugins()).toHaveLength(3);
});

test.each([
  ['proxy', 'dockerfile', 'nope'],
  ['new', '--port', '0'],
  ['new', '--from-labels', '--image=a'],
  ['new', '--profile', 'home'],
  ['hash-password', 'hunter2'],
  ['validate', '--nope'],
])('davit %s %s is wrong usage', async (...args) => {
  expect((await davit(args)).code).toBe(2);
});

describe('davit validate', () => {
  test('checks davit.yaml and its profiles, given the file or a folder with no app', async () => {
    const folder = folderWith({ 'davit.yaml': 'sources: []\n', 'profiles/home.yaml': 'domain: a\ntsl: none\n' });
    const problem = {
      severity: 'error',
      file: 'profiles/home.yaml',
      line: 2,
      message: 'Unknown key "tsl". Did you mean "tls"?',
    };
    const { code, stdout } = await davit(['validate', folder, '--json']);
    expect([code, JSON.parse(stdout)]).toEqual([1, { ok: false, problems: [problem] }]);
    expect((await davit(['validate', join(folder, 'davit.yaml')])).stdout).toContain(
      `${folder}/profiles/home.yaml:2: error:`,
    );
  });

  test.each([
    ['gone', 'no such file or folder'],
    ['.', 'There is no Compose file here'],
  ])('answers in JSON for the path %s too', async (path, message) => {
    const { code, stdout } = await davit(['validate', path, '--json'], { cwd: folderWith({}) });
    expect([code, JSON.parse(stdout)]).toMatchObject([
      1,
      { ok: false, problems: [{ message: expect.stringContaining(message) }] },
    ]);
  });

  test('finds unknown keys, missing variables and bad sites, with or without Compose', async () => {
    const lines = [
      'services:',
      '  web:',
      '    imgae: a:1',
      '    user: ${WHO:?}',
      'x-davit:',
      '  sites:',
      '    - service: wbe',
      '      prot: 80',
    ];
    const folder = folderWith({ 'compose.yaml': lines.join('\n') });
    const { stdout } = await davit(['validate', folder, '--json'], { env: { PATH: folder, DOCKER_CONFIG: folder } });
    const errors = JSON.parse(stdout).problems.filter(({ severity }: { severity: string }) => severity === 'error');
    expect(errors).toMatchObject([
      { line: 3, message: 'Unknown key "imgae". Did you mean "image"?' },
      { line: 4, message: expect.stringContaining('WHO is not set') },
      { line: 7, message: 'There is no service "wbe". Did you mean "web"?' },
      { line: 8, message: 'Unknown key "prot". Did you mean "port"?' },
    ]);
  });
});
