import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { loadConfig, loadSecrets, profilesInUse } from '../../src/config/load.js';
import { mask } from '../../src/errors/mask.js';
import { folderWith, refusals, SAVED_AS } from '../support/folders.js';
import type { Files } from '../support/repo.js';

const HOME = { 'profiles/home.yaml': 'domain: home.test\n' };
const load = (files: Files, environment = {}) =>
  loadConfig(join(folderWith({ 'davit.yaml': '', ...files }), 'davit.yaml'), environment);
const refused = (files: Files) => refusals(() => load(files));

describe('davit.yaml', () => {
  test('gets defaults, and its paths start at its folder', () => {
    const config = load({ ...HOME, 'davit.yaml': 'sources:\n  - repo: ../app\n  - owner: https://git.test/me/\n' });
    expect(config).toMatchObject({ listen: '127.0.0.1:8750', data_dir: join(config.folder, 'data') });
    expect(config.sources).toMatchObject([
      { url: join(config.folder, '../app'), trusted: true, tracks: [{ profiles: ['home'] }] },
      { url: 'https://git.test/me', trusted: false },
    ]);
  });

  test('variables come from the environment, then .env, then their default, and stay text', () => {
    const text = 'webhook_secret: ${A}\nconcurrency: ${B}\nlisten: ${C:-0.0.0.0:1}\ndata_dir: /$${D}\n';
    const config = load({ 'davit.yaml': text, '.env': "A='x: [y] #$z ${B}'\nB=2\n" }, { B: '7' });
    expect(config).toMatchObject({ webhook_secret: 'x: [y] #$z ${B}', concurrency: 7, listen: '0.0.0.0:1' });
    expect(config.data_dir).toBe('/${D}');
  });

  test('every mistake is reported at once, by line', () => {
    const text = 'listen: 8750\nwebhook_secret: ${GONE}\nsources:\n  - repo: a\n    brnach: main\npoll: 5\n';
    expect(refused({ ...HOME, 'davit.yaml': text })).toEqual([
      expect.stringMatching(/^davit.yaml:1: listen: /),
      expect.stringMatching(/^davit.yaml:2: \$\{GONE\} is not set/),
      'davit.yaml:5: Unknown key "brnach". Did you mean "branch"?',
      'davit.yaml:6: poll: expected a duration such as 30s, 5m or 1h.',
    ]);
  });

  test('mistakes in davit.yaml and in each profile come together', () => {
    const files = {
      'davit.yaml': 'lisen: x',
      'profiles/a.yaml': 'domain: a b',
      'profiles/b.yaml': 'domain: b\nrot: /',
    };
    expect(refused(files).map((problem) => problem.split(': ')[0])).toEqual(['davit.yaml:1', 'a.yaml:1', 'b.yaml:2']);
  });

  test.each([
    ['repo: a, profile: hom', 'There is no profile "hom". Did you mean "home"?'],
    ['repo: a', 'This source needs a profile. The profiles are: home, nas.'],
    ['repo: a, profile: [home, nas]', 'share a server and a root'],
    ['repo: a, owner: b, profile: home', 'either repo or owner'],
    ['repo: --upload-pack=x, profile: home', 'expected a git URL'],
    ['repo: a, branches: { main: home, next: home }', 'A profile is named twice'],
  ])('refuses the source { %s }', (source, message) => {
    const files = { ...HOME, 'profiles/nas.yaml': 'domain: nas.test', 'davit.yaml': `sources:\n  - { ${source} }` };
    expect(refused(files)).toEqual([expect.stringContaining(message)]);
  });

  test('a token in a URL is taken out of it and masked', () => {
    const [source] = load({
      ...HOME,
      'davit.yaml': 'sources: [{ repo: "https://me:t0k%40en-1@git.test/a.git" }]',
    }).sources;
    expect(source).toMatchObject({ url: 'https://git.test/a.git', username: 'me', token: 't0k@en-1' });
    expect(mask('with t0k@en-1')).toBe('with ***');
  });

  test.each(Object.entries(SAVED_AS))('with its profile and .env saved as %s, gives the same', (_name, save) => {
    const config = load({
      'davit.yaml': save('webhook_secret: ${SECRET}\nsources:\n  - repo: /a\n'),
      'profiles/home.yaml': save('domain: home.test\nvariables:\n  MOTD: |\n    one\n    two\n'),
      '.env': save('SECRET=sésame\n'),
    });
    expect(config).toMatchObject({ webhook_secret: 'sésame', sources: [{ url: '/a' }] });
    expect(config.profiles.get('home')).toMatchObject({ domain: 'home.test', variables: { MOTD: 'one\ntwo\n' } });
  });
});

describe('profiles', () => {
  test('one extends another key by key, and a base gets no proxy', () => {
    const config = load({
      'davit.yaml': 'sources: [{ repo: a, profile: nas }]',
      'profiles/base.yaml': 'domain: home.test\nproxy: { http_port: 81, https_port: 444 }',
      'profiles/nas.yaml': 'extends: base\nproxy: { http_port: 82 }\nssh: { identity_file: keys/nas }',
    });
    expect(profilesInUse(config)).toMatchObject([
      {
        name: 'nas',
        proxy: { http_port: 82, https_port: 444 },
        ssh: { identity_file: join(config.folder, 'keys/nas') },
      },
    ]);
  });

  test.each([
    ['extends: home', /^home.yaml:1: .*leads back to this one/],
    ['extends: _bas', /^home.yaml:1: .*Did you mean "_base"/],
    ['extends: _base\ndomain: a', /^_base.yaml:2: http_port: expected a whole number/],
    ['root: /a', /^home.yaml:1: domain: this key is required/],
    ['domain: a\ndocker: ssh://nas\nroot: srv', /^home.yaml:3: root is on the server/],
    ['domain: a\ndocker: ssh://-oProxyCommand=x', /^home.yaml:2: docker: expected local/],
    ['domain: a\nexternal:\n  - { name: tv, host: tv, port: 1, preset: jelyfin }', /^home.yaml:3: .*mean "jellyfin"/],
    ['domain: a\nexternal:\n  - { name: tv, host: tv, port: 1, snippet: "}" }', /^home.yaml:3: .*leave its site block/],
    [
      'domain: a\nexternal:\n  - { name: tv, host: x, port: 1 }\n  - { name: nas, host: y, port: 1, aliases: [tv.a] }',
      /^home.yaml:4: The host tv.a is used twice/,
    ],
    ['domain: a\nmiddlewares:\n  sso@file:\n    forward_aut: {}', /^home.yaml:4: .*mean "forward_auth"/],
    ['domain: a\nmiddlewares:\n  sso@file:', /^home.yaml:3: sso@file: this key has no value/],
    ['domain: a\nmiddlewares:\n  lan:\n    access: lan', /^home.yaml:4: access: /],
    ['domain: a\nmiddlewares:\n  lan:\n    aliases: [b]', /^home.yaml:4: .*aliases/],
    ['domain: a\nmiddlewares:\n  a,b: {}', /^home.yaml:3: .*a middleware’s name/],
    ['domain: a\nmiddlewares:\n  a:\n    snippet: "}"', /^home.yaml:4: .*leave its site block/],
    ['domain: a\nmiddlewares:\n  a: {}\n  a@docker: {}', /^home.yaml:4: a@docker is the same as a/],
  ])('refuses %j', (text, message) => {
    const files = { 'profiles/_base.yaml': 'proxy:\n  http_port: 70000', 'profiles/home.yaml': text };
    expect(refused(files)).toEqual([expect.stringMatching(message)]);
  });

  test("an external site starts from its preset, and the user's own preset wins over a built-in one", () => {
    const { profiles } = load({
      'profiles/home.yaml': {
        domain: 'a',
        external: ['jellyfin', 'gitea'].map((preset) => ({ name: preset, host: 'nas', preset, headers: { A: 'b' } })),
      },
      'templates/presets/gitea.yaml': { port: 3333 },
    });
    expect(profiles.get('home')?.external).toMatchObject([
      { port: 8096, headers: { A: 'b', 'X-Frame-Options': null } },
      { port: 3333 },
    ]);
  });
});

test("an app's secrets are read literally, the profile's over the app's, and masked from then on", () => {
  const folder = folderWith({
    'secrets/blog.env': 'A=fir$t-secret\nB=1\n',
    'secrets/blog.nas.env': 'B="two\\nlines"\n',
  });
  expect(loadSecrets({ folder }, 'blog', 'nas')).toEqual({ A: 'fir$t-secret', B: 'two\nlines' });
  expect(mask('fir$t-secret, fir$$t-secret, "two\\nlines" and 1')).toBe('***, ***, "***" and 1');
});
