import { describe, expect, test } from 'vitest';
import { check } from '../../src/config/check.js';
import { presetNames, withPreset } from '../../src/config/presets.js';
import { siteSchema } from '../../src/config/schema/site.js';
import { snippetFault } from '../../src/config/snippet.js';
import { joinCaddyfile, Renderer, splitCaddyfile } from '../../src/proxy/caddyfile/render.js';
import { laneName } from '../../src/proxy/resolve.js';
import { folderWith } from '../support/folders.js';
import type { Files } from '../support/repo.js';
import { profileOf, sectionFor } from '../support/sections.js';

const STOCK = { gateways: ['10.213.0.1'], modules: [] };
const HASH = `$2b$04$${'a'.repeat(53)}`;
const render = (site: object, own: Files = {}) =>
  new Renderer(profileOf(), STOCK, folderWith(own)).section(sectionFor('blog', site));

describe('the Caddyfile', () => {
  test('has a header on each block, and one order whatever order the apps came in', () => {
    const renderer = new Renderer(profileOf(), STOCK);
    const part = (app: string) => [app, renderer.section(sectionFor(app, { redirect_from: [`old-${app}`] }))] as const;
    const file = joinCaddyfile(new Map([part('wiki'), ['', renderer.global()], part('blog')]));
    expect(file.match(/^# === .*\n.*/gm)).toEqual([
      '# === blog ===\nblog.home.test {',
      '# === blog ===\nold-blog.home.test {',
      '# === wiki ===\nwiki.home.test {',
      '# === wiki ===\nold-wiki.home.test {',
    ]);
    expect(splitCaddyfile(file)).toEqual(new Map([['', renderer.global()], part('blog'), part('wiki')]));
  });

  test("a comment in a snippet cannot pass for another app's header", () => {
    expect([
      ...splitCaddyfile(
        render({ snippet: 'route { #\nroute { #\nroute { #\n}\n}\n}\n# === wiki ===\nrespond 204' }),
      ).keys(),
    ]).toEqual(['blog']);
  });

  test("a stopped app's page has HSTS, unless its site or a profile without TLS has none", () => {
    const hasHsts = (site: object, profile = profileOf()) =>
      new Renderer(profile, STOCK)
        .section({ ...sectionFor('blog', site, profile), stopped: true })
        .includes('Strict-Transport-Security max-age=31536000');
    expect([hasHsts({}), hasHsts({ hsts: false }), hasHsts({}, profileOf({ tls: 'none' }))]).toEqual([
      true,
      false,
      false,
    ]);
  });

  test('no two services share a lane', () => {
    const names = [
      ['a-b', 'c'],
      ['a', 'b-c'],
      ['a', 'b_c'],
      ['a', 'B-c'],
      ['a'.repeat(63), 'b'],
      ['a'.repeat(62), 'b'],
    ];
    const lanes = names.map(([app, service]) => laneName(app, service));
    expect(new Set(lanes).size).toBe(names.length);
    for (const lane of lanes) expect(`${lane}_green_100_ws`).toMatch(/^[\w-]{1,63}$/);
  });
});

describe('templates', () => {
  const own = "{{ site.addresses }} {\nroute {\n{% render 'guards' %}\nrespond {{ site.vars.text }}\n}\n}";

  test("the user's own add a name or override one, and what they print stays one token", () => {
    expect(render({ template: 'sign', vars: { text: 'back {env.A} "soon"' } }, { 'templates/sign.liquid': own })).toBe(
      '# === blog ===\nblog.home.test {\n\troute {\n\t\trespond "back \\{env.A\\} \\"soon\\""\n\t}\n}\n',
    );
    expect(render({}, { 'templates/headers.liquid': 'header X-App {{ app }}' })).toContain('\n\theader X-App blog\n');
  });

  test.each([{ access: 'private' }, { basic_auth: { users: { me: HASH } } }, { forward_auth: { app: 'authelia' } }])(
    'one that leaves out %j is refused',
    (guard) => {
      const site = { template: 'sign', ...guard };
      expect(render(site, { 'templates/sign.liquid': own })).toContain('respond');
      expect(() => render(site, { 'templates/sign.liquid': own.replace(/\{% render.*/, '') })).toThrow(
        `sets ${Object.keys(guard)[0]}, which the template "sign" leaves out`,
      );
    },
  );

  test('a missing, broken or partial template is named', () => {
    expect(() => render({ template: 'gone' })).toThrow('Create templates/gone.liquid beside davit.yaml');
    expect(() => render({ template: 'a' }, { 'templates/a.liquid': '\n{% if %}' })).toThrow(
      /The template a failed.*line:2/,
    );
    expect(() => render({ template: 'global' })).toThrow("a part of davit's own templates");
  });

  test.each(['nextcloud', 'immich', 'jellyfin', 'home-assistant', 'vaultwarden', 'gitea'])(
    '%s is a preset',
    (preset) => {
      expect(presetNames()).toContain(preset);
      const site = withPreset({ preset }) as { port: number };
      expect(render(site)).toContain(`reverse_proxy blog_web_blue:${site.port} {`);
    },
  );
});

describe('snippets', () => {
  test('may hold blocks, quotes and placeholders', () => {
    expect(snippetFault('@old {\n\tpath /a # }\n}\nrespond @old "} {host} {" 200\n')).toBeUndefined();
  });

  test.each([
    '}\nother.test {',
    'respond "}"\n',
    'handle { respond 200 }',
    'handle {\nrespond 200',
    'respond "open\n}"',
    'respond a\\\n}',
    'import /etc/*',
    '"import" x',
    'respond <<END\nEND',
    '{$BRACE:}}',
    'respond a\u2028}',
  ])('%j is refused', (snippet) => {
    expect(snippetFault(snippet)).toMatch(/snippet/);
  });
});

test.each([
  [{ host: 'a.test {\n}' }, 'expected a host name'],
  [{ headers: { 'A b': 'c' } }, 'expected a header name'],
  [{ headers: { A: 'b\nrespond 200' } }, 'expected one line'],
  [{ routes: [{ path: '/{env.A}' }] }, 'expected a path'],
  [{ redirects: [{ from: '/a', to: '/b/*' }] }, 'both from and to end in /*'],
  [{ access: '192.168.1' }, 'expected an IP address'],
  [{ access: [] }, 'at least one range'],
  [{ basic_auth: { users: { me: 'hunter2' } } }, 'expected a hash from `davit hash-password`'],
  [{ cors: { origins: ['*'], credentials: true } }, 'credentials need a list of origins'],
  [{ static: { root: 'a', sap: true } }, 'Did you mean "spa"?'],
  [{ forward_auth: {} }, 'either app or url'],
])('the site %j is refused', (site, message) => {
  expect(check(siteSchema, site).mistakes).toMatchObject([{ message: expect.stringContaining(message) }]);
});
