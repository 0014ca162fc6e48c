import { describe, expect, test } from 'vitest';
import type { Service } from '../../src/compose/model.js';
import { siteSchema } from '../../src/config/schema/site.js';
import { mask } from '../../src/errors/mask.js';
import { sitesFromLabels } from '../../src/project/labels/read.js';
import { hashOf, middleware, projectWith, router, upstream } from '../support/labels.js';
import { profileOf } from '../support/sections.js';

type Labels = Record<string, string>;

const HOST = 'Host(`a.test`)';
const under = (path: string) => `${HOST} && PathPrefix(\`${path}\`)`;
const SSO = { forward_auth: { app: 'authelia' } };
const { middlewares } = profileOf({
  middlewares: {
    'sso@file': SSO,
    'lan@file': { access: 'private' },
    'nothing@file': {},
    'far@file': { forward_auth: { url: 'https://sso.test' } },
    'raw@file': { snippet: 'respond 403' },
    'limit@docker': { rate_limit: { events: 5 } },
    auth: {},
  },
});

function read(services: Record<string, Service>, trusted = true) {
  const imagePorts = (name: string) => (name === 'bare' ? [] : [9000, 3000]);
  const reading = sitesFromLabels(projectWith(services, trusted), { middlewares, imagePorts });
  return { ...reading, said: reading.withheld.map(({ message }) => message).join('\n') };
}
const labelled = (...labels: Labels[]): Service => ({ labels: Object.assign({}, ...labels) });
const site = (written: object) => siteSchema.parse({ host: 'a.test', service: 'web', port: 3000, ...written });
const route = (path: string, more = {}) => ({ path, service: 'web', port: 3000, ...more });
const using = (options: Labels, name = 'm') => [
  router('r', { rule: HOST, middlewares: name }),
  middleware(name, options),
];
const plain = labelled(router('web', { rule: HOST }));
const rootless = { service: undefined, port: undefined };

describe('Traefik', () => {
  test.each<[string, Labels[], object]>([
    ['the lowest port', [router('r', { rule: HOST, entrypoints: 'websecure', 'tls.certresolver': 'le' })], {}],
    [
      'a port and scheme, in any case of the keys',
      [
        router('R', { Rule: 'host("A.test")' }),
        upstream('s', { 'loadBalancer.server.port': '81', 'loadbalancer.server.scheme': 'h2c' }),
      ],
      { port: 81, protocol: 'h2c' },
    ],
    ['the name that Traefik gives a service', [router('r', { rule: HOST, service: 'web-blog' })], {}],
    ['the hosts of version 2', [router('r', { rule: 'Host(`a.test`, `b.test`)' })], { aliases: ['b.test'] }],
    [
      'brackets',
      [router('r', { rule: `(${HOST} || Host(\`b.test\`)) && (Path(\`/x\`) || PathPrefix(\`/y\`))` })],
      { ...rootless, aliases: ['b.test'], routes: [route('/x'), route('/y*')] },
    ],
    [
      'the HTTPS twin of a redirect',
      [
        router('a', { rule: HOST, entrypoints: 'web', middlewares: 'up' }),
        router('b', { rule: HOST, tls: 'true', middlewares: 'sso@file' }),
        middleware('up', { 'redirectscheme.scheme': 'https' }),
      ],
      SSO,
    ],
    [
      'no more than the HTTPS twin, where the profile explains the redirect',
      [router('a', { rule: HOST, middlewares: 'nothing@file' }), router('b', { rule: under('/x'), tls: 'true' })],
      { ...rootless, routes: [route('/x*')] },
    ],
    ['addresses', using({ 'ipwhitelist.sourcerange': '10.0.0.0/8, ::1' }), { access: ['10.0.0.0/8', '::1'] }],
    [
      'passwords',
      using({ 'basicauth.users': `al:${hashOf('a')},bo:${hashOf('b')}`, 'basicauth.removeheader': 'true' }, 'auth'),
      { basic_auth: { users: { al: hashOf('a'), bo: hashOf('b') } }, request_headers: { Authorization: null } },
    ],
    [
      'a portal elsewhere',
      using({ 'forwardauth.address': 'https://sso.test/check?a=b', 'forwardauth.authResponseHeaders': 'X-User' }),
      { forward_auth: { url: 'https://sso.test', uri: '/check?a=b', copy_headers: ['X-User'] } },
    ],
    [
      'headers',
      using({ 'headers.frameDeny': 'true', 'headers.customResponseHeaders.Server': '', 'headers.stsSeconds': '60' }),
      { headers: { 'X-Frame-Options': 'DENY', Server: null }, hsts: { max_age: '60s' } },
    ],
    [
      'CORS',
      using({ 'headers.accessControlAllowOriginList': 'https://b.test' }),
      { cors: { origins: ['https://b.test'], methods: ['GET', 'HEAD', 'POST'], headers: [], max_age: '5s' } },
    ],
    [
      'a body limit',
      using({ 'buffering.maxRequestBodyBytes': '2000', 'buffering.maxResponseBodyBytes': '9' }),
      { max_body: '2000B' },
    ],
    ['a chain', using({ 'chain.middlewares': 'lan@file,sso@file' }), { access: 'private', ...SSO }],
    [
      'the profile, for a kind that is not translated',
      using({ 'ratelimit.average': '5' }, 'limit'),
      { rate_limit: { events: 5 } },
    ],
    [
      'a stripped prefix',
      [
        router('r', { rule: under('/x'), middlewares: 'm@docker' }),
        middleware('m', { 'stripprefix.prefixes': '/y,/x' }),
      ],
      { ...rootless, routes: [route('/x*', { strip_prefix: true, request_headers: { 'X-Forwarded-Prefix': '/x' } })] },
    ],
    [
      'a path without the login',
      [router('a', { rule: HOST, middlewares: 'sso@file' }), router('b', { rule: under('/api') })],
      { routes: [route('/api*')], forward_auth: { app: 'authelia', except: ['/api*'] } },
    ],
    [
      'a path with a password',
      [
        router('a', { rule: HOST }),
        router('b', { rule: under('/admin'), middlewares: 'm' }),
        middleware('m', { 'basicauth.users': `al:${hashOf('a')}` }),
      ],
      { routes: [route('/admin*')], basic_auth: { path: '/admin*', users: { al: hashOf('a') } } },
    ],
  ])('follows %s', (_name, labels, written) => {
    const { sites, said } = read({ web: labelled(...labels) });
    expect({ sites, said }).toEqual({ sites: [site(written)], said: '' });
  });

  const lone = (options: Labels) => [router('r', { rule: HOST, ...options })];
  test.each<[string, Labels[]]>([
    ['middlewares:\n  other@file: {', lone({ middlewares: 'sso@file,other@file' })],
    ['lan-only@file: { access: private }', lone({ middlewares: 'lan-only@file' })],
    ['middleware sso, but no label', lone({ middlewares: 'sso' })],
    ['middleware constructor', lone({ middlewares: 'constructor' })],
    ['middleware m@file, but no label', [...lone({ middlewares: 'm@file' }), middleware('m', { compress: 'true' })]],
    ['is empty', lone({ middlewares: '' })],
    ['middleware gone', using({ 'chain.middlewares': 'lan@file,gone' })],
    ['in a circle', using({ 'chain.middlewares': 'm,m' })],
    ['does not translate plugin', using({ 'plugin.bouncer.enabled': 'true' })],
    ['only whole bcrypt hashes', using({ 'basicauth.users': `al:${hashOf('a')},bo:$apr1$salt$rest` })],
    ['entry for it guards nothing', using({ 'basicauth.usersfile': '/users' }, 'auth')],
    ['headerfield', using({ 'basicauth.users': `al:${hashOf('a')}`, 'basicauth.headerfield': 'X-User' })],
    ['ipstrategy', using({ 'ipallowlist.sourcerange': '10.0.0.0/8', 'ipallowlist.ipstrategy.depth': '1' })],
    ['other than address ranges', using({ 'ipallowlist.sourcerange': 'public' })],
    ['nothing like', using({ compress: 'true', 'ipallowlist.sourcerange': '10.0.0.0/8' })],
    ['which app authelia is', using({ 'forwardauth.address': 'http://authelia:9091/x' })],
    [
      'two of its middlewares set access',
      [...lone({ middlewares: 'm,lan@file' }), middleware('m', { 'ipallowlist.sourcerange': '::1' })],
    ],
    ['only strip its own path', using({ 'stripprefix.prefixes': '/x' })],
    [
      'without the prefix',
      [...lone({ rule: under('/x'), middlewares: 'm,sso@file' }), middleware('m', { 'stripprefix.prefixes': '/x' })],
    ],
    ['matcher ClientIP', lone({ rule: `${HOST} && ClientIP(\`10.0.0.0/8\`)` })],
    ['has a "!"', lone({ rule: `${HOST} && !PathPrefix(\`/admin\`)` })],
    ['is for any host', lone({ rule: `${HOST} || Path(\`/x\`)` })],
    ['not a full host name', lone({ rule: 'Host(`localhost`)' })],
    ['not a full host name', lone({ rule: 'Host(`app.`)' })],
    ['not plain', lone({ rule: `${HOST} && Path(\`/x*\`)` })],
    ['not plain', lone({ rule: under('/{id:[0-9]+}') })],
    ['cannot be read', lone({ rule: "Host('a.test')" })],
    ['is too long', lone({ rule: '('.repeat(50_000) })],
    ['over 100 pairs', lone({ rule: Array(20).fill(`(${HOST} || ${HOST})`).join('&&') })],
    ['client certificate', lone({ 'tls.options': 'mtls@file' })],
    ['nothing like traefik.http.routers.r.middleware.', lone({ middleware: 'sso@file' })],
    ['set twice', lone({ middlewares: 'nothing@file', Middlewares: 'sso@file' })],
    ['leads to api@internal', lone({ service: 'api@internal' })],
    ['traefik.enable is not true', [...lone({}), { 'traefik.enable': 'False' }]],
    ['does not know traefik.frontend.auth', [...lone({}), { 'traefik.frontend.auth.basic': 'x' }]],
    ['no router that serves', [{ 'traefik.enable': 'true' }]],
    [
      'no router that serves',
      [...lone({ entrypoints: 'web', middlewares: 'm' }), middleware('m', { 'redirectscheme.scheme': 'https' })],
    ],
    ...['internal', 'websecure,lan', 'https-lan', 'webPrivate', 'tailscale'].map((entrypoints): [string, Labels[]] => [
      'does not sound public',
      lone({ entrypoints }),
    ]),
    ['differ in access', [...lone({}), router('b', { rule: under('/x'), middlewares: 'lan@file' })]],
    ['differ in forward_auth', [...lone({}), router('b', { rule: under('/x'), middlewares: 'sso@file' })]],
    [
      'differ in basic_auth',
      [...using({ 'basicauth.users': `al:${hashOf('a')}` }), router('b', { rule: under('/x') })],
    ],
    ['has priority over', [...lone({ priority: '99', middlewares: 'sso@file' }), router('b', { rule: under('/x') })]],
    ['two routes for /* differ', [...lone({}), router('b', { rule: HOST, middlewares: 'sso@file' })]],
  ])('keeps back a service, and no other, with: %s', (reason, labels) => {
    const {
      sites,
      said,
      labelled: names,
    } = read({
      web: labelled(...labels),
      other: labelled(router('other', { rule: 'Host(`other.test`)', priority: '100000' })),
      db: {},
    });
    expect(said).toContain(reason);
    expect(sites.map(({ service }) => service)).toEqual(['other']);
    expect(names).toEqual(['web', 'other']);
  });

  test('a warning has the line of its label, and lines to add that open nothing', () => {
    const { withheld } = read({ bare: labelled({ 'traefik.enable': 'true' }, router('r', { rule: HOST })) });
    expect(withheld).toMatchObject([{ severity: 'warning', file: 'compose.yaml', line: 5 }]);
    expect(withheld[0].message).toMatch(/gives its port.*host: a.test\n +service: bare\n +access: private/s);
  });

  test('one route that cannot be followed keeps back all of its service', () => {
    const web = labelled(router('a', { rule: HOST }), router('b', { rule: 'Host(`b.test`)', middlewares: 'gone' }));
    expect(read({ web }).sites).toEqual([]);
  });

  test('no other service answers for one that is kept back', () => {
    const api = labelled(
      router('api', { rule: under('/api'), middlewares: 'gone' }),
      upstream('api', { 'loadbalancer.server.port': '1' }),
    );
    expect(read({ web: plain, api })).toMatchObject({ sites: [], said: expect.stringContaining('requests for api') });
    const borrower = labelled(router('web', { rule: 'Host(`b.test`)', service: 'api' }));
    expect(read({ web: borrower, api })).toMatchObject({ sites: [], said: expect.stringContaining('leads to api') });
    const below = labelled(router('web', { rule: under('/docs') }));
    expect(read({ web: below, api }).sites).toEqual([site({ ...rootless, routes: [route('/docs*')] })]);
  });

  test('a middleware may be defined on any service, and a portal of the app needs a site', () => {
    const definition = middleware('m', { 'forwardauth.address': 'http://sso:9091/check' });
    const web = labelled(router('web', { rule: HOST, middlewares: 'm' }));
    const sso = labelled(definition, router('sso', { rule: 'Host(`sso.test`)' }));
    expect(read({ web, sso }).sites[0]).toEqual(
      site({ forward_auth: { app: 'blog', service: 'sso', uri: '/check', copy_headers: [] } }),
    );
    expect(read({ web, sso: labelled(definition) }).said).toContain('its login portal, sso, has no site');
    expect(read({ web, sso, db: labelled(middleware('m', { compress: 'true' })) }).said).toContain('differently');
  });

  test('the middlewares of an entry point count, where the app’s own Traefik names them', () => {
    const proxy = { command: ['--entryPoints.websecure.http.middlewares=lan@file'] };
    expect(read({ web: plain, proxy }).sites).toEqual([site({ access: 'private' })]);
  });

  test('labels under deploy count, and a job gets no site', () => {
    expect(read({ web: { deploy: { labels: plain.labels } } }).sites).toEqual([site({})]);
    const waits = { depends_on: { web: { condition: 'service_completed_successfully' } } };
    expect(read({ web: plain, waits }).said).toContain('does not keep running');
  });

  test('a service that is only switched off gets no warning, and what is dropped gets a note', () => {
    const web = labelled(router('r', { rule: HOST }), upstream('s', { 'loadbalancer.sticky.cookie': 'true' }));
    expect(read({ web, db: labelled({ 'traefik.enable': 'false' }) })).toMatchObject({
      labelled: ['web', 'db'],
      withheld: [],
      notes: [{ message: expect.stringContaining('sticky.cookie is not followed') }],
    });
  });

  test.each([
    [using({ 'forwardauth.address': 'https://sso.test/' })],
    [lone({ middlewares: 'far@file' })],
    [lone({ middlewares: 'raw@file' })],
  ])('a restricted repo gets no snippet or portal URL: %j', (labels) => {
    expect(read({ web: labelled(...labels) }).sites).toHaveLength(1);
    expect(read({ web: labelled(...labels) }, false)).toMatchObject({
      sites: [],
      said: expect.stringContaining('restricted'),
    });
  });

  test('hashes are masked, used or not, and a header’s value is not repeated', () => {
    const web = labelled(
      router('r', { rule: `${HOST} && Header(\`X-Key\`, \`opensesame\`)` }),
      middleware('m', { 'basicauth.users': 'al:$apr1$pepper$digest' }),
      { 'caddy.basic_auth.bo': hashOf('z') },
    );
    expect(read({ web }).said).toMatch(/^(?!.*opensesame).*matcher Header/s);
    expect(mask(`$apr1$pepper$digest ${hashOf('z')}`)).toBe('*** ***');
  });
});

describe('caddy-docker-proxy', () => {
  const proxy = { caddy: 'a.test', 'caddy.reverse_proxy': '{{upstreams 3000}}' };

  test.each<[Labels, object]>([
    [
      { ...proxy, caddy: 'a.test, https://b.test', 'caddy.encode': 'gzip', 'caddy.tls': 'me@a.test' },
      { aliases: ['b.test'] },
    ],
    [{ caddy_1: 'a.test', 'caddy_1.reverse_proxy': '{{ upstreams }}', 'caddy_0.email': 'me@a.test' }, { port: 80 }],
    [
      { ...proxy, 'caddy.1_reverse_proxy': '/x/* {{upstreams h2c 81}}' },
      { routes: [route('/x/*', { port: 81, protocol: 'h2c' })] },
    ],
    [
      { ...proxy, 'caddy.handle_path': '/x/*', 'caddy.handle_path.0_reverse_proxy': '{{upstreams 3000}}' },
      { routes: [route('/x/*', { strip_prefix: true })] },
    ],
  ])('follows %j', (labels, written) => {
    expect(read({ web: { labels } }).sites).toEqual([site(written)]);
  });

  test.each<Labels>([
    { 'caddy.import': 'auth' },
    { 'caddy.forward_auth': 'sso:9091' },
    { 'caddy.tls': 'internal' },
    { 'caddy.tls.client_auth.mode': 'require' },
    { 'caddy.reverse_proxy': '@lan {{upstreams 80}}' },
    { 'caddy.reverse_proxy': '192.0.2.1:80' },
    { 'caddy.reverse_proxy.header_up': '-Cookie' },
    { caddy: 'a.test:8443' },
    { 'traefik.enable': 'false' },
  ])('keeps back %j', (labels) => {
    expect(read({ web: labelled(proxy, labels) })).toMatchObject({
      sites: [],
      said: expect.stringContaining('web is not'),
    });
  });

  test('a directive on one service guards the whole host', () => {
    const guard = labelled({ caddy: 'a.test', 'caddy.basic_auth.al': hashOf('a') });
    expect(read({ web: labelled(proxy, { 'caddy.reverse_proxy': '/x {{upstreams}}' }), guard }).sites).toEqual([]);
  });
});

describe('nginx-proxy', () => {
  const web = (environment: Labels): Service => ({ environment: { VIRTUAL_HOST: 'a.test', ...environment } });

  test.each<[Labels, object]>([
    [{ VIRTUAL_HOST: 'a.test,b.test' }, { port: 80, aliases: ['b.test'] }],
    [{ VIRTUAL_PORT: '3000', NETWORK_ACCESS: 'internal' }, { access: 'private' }],
    [
      { VIRTUAL_PORT: '3000', VIRTUAL_PROTO: 'https' },
      { protocol: 'https', upstream_tls: { insecure_skip_verify: true } },
    ],
    [
      { VIRTUAL_PORT: '3000', VIRTUAL_PATH: '/x/', VIRTUAL_DEST: '/' },
      { ...rootless, routes: [route('/x/*', { strip_prefix: true })] },
    ],
  ])('follows %j', (environment, written) => {
    expect(read({ web: web(environment) }).sites).toEqual([site(written)]);
  });

  test.each<Service>([
    web({ VIRTUAL_HOST: '*.a.test' }),
    web({ VIRTUAL_PATH: '~^/(a|b)' }),
    web({ VIRTUAL_PROTO: 'fastcgi' }),
    web({ VIRTUAL_DEST: '/x' }),
    web({ VIRTUAL_HOST_MULTIPORTS: '{}' }),
    web({ EXTERNAL_HTTPS_PORT: '8448' }),
    { ...web({}), labels: { 'com.github.nginx-proxy.nginx-proxy.ssl_verify_client': 'on' } },
    { ...web({}), volumes: [{ type: 'bind', source: 'logins', target: '/etc/nginx/htpasswd' }] },
  ])('keeps back %j', (service) => {
    expect(read({ web: service })).toMatchObject({ sites: [], said: expect.stringContaining('web is not') });
  });

  test('VIRTUAL_HOST opens no way round the labels of another proxy', () => {
    const both = {
      ...web({ VIRTUAL_HOST: 'pi.hole' }),
      ...labelled(router('r', { rule: HOST, middlewares: 'sso@file' })),
    };
    expect(read({ web: both }).sites).toEqual([site(SSO)]);
  });
});
