import { once } from 'node:events';
import { createServer } from 'node:http';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { fitsOneToken } from '../../src/config/schema/site.js';
import { mounted } from './apps.js';
import { makeAuthority } from './authority.js';
import { awkwardText } from './awkward-text.js';
import { Homelab } from './homelab.js';
import { freePort } from './processes.js';
import { UPSTREAM } from './upstream.js';

/** Headers whose values try everything on the Caddyfile. HTTP and YAML have their own ideas of white space. */
export const AWKWARD_HEADERS = Object.fromEntries(
  fc
    .sample(
      awkwardText.filter((text) => fitsOneToken(text) && !/^\s|\s$|\s\s/.test(text)),
      { seed: 4, numRuns: 60 },
    )
    .map((text, index) => [`x-text-${index}`, text]),
);

const forCompose = Object.fromEntries(
  Object.entries(AWKWARD_HEADERS).map(([name, text]) => [name, text.split('$').join('$$')]),
);
const login = (...names: string[]) => Object.fromEntries(names.map((name) => [name, '${HASH}']));
const trusting = { ca_file: 'tls/ca.pem', server_name: 'inner.test' };

const proxied = (app: string) => [
  { host: 'plain', aliases: ['alias', 'other.example.test'], redirect_from: ['www.plain.home.test'] },
  {
    host: 'paths',
    routes: [
      { path: '/api/*', service: 'api', strip_prefix: true },
      { path: '/api/v1/*', service: 'web' },
      { path: '/exact', service: 'api' },
    ],
    redirects: [
      { from: '/old/*', to: '/new/*' },
      { from: '/up/*', to: '/*' },
      { from: '/code', to: 'https://git.example.test/?tab=code', status: 302 },
    ],
    rewrites: [
      { from: '/feed', to: '/feed.xml' },
      { from: '/v2/*', to: '/api/*' },
    ],
  },
  {
    host: 'tuned',
    headers: { 'X-Robots-Tag': 'noindex', 'X-Frame-Options': 'DENY', 'X-Powered-By': null },
    request_headers: { 'X-Tenant': '${TENANT}', Cookie: null },
    host_header: 'inner.test',
    hsts: { max_age: '30d', include_subdomains: true, preload: true },
    compress: false,
    streaming: true,
    max_body: '1MB',
    read_buffer: '64KiB',
    access_log: { roll_size: '1MiB', roll_keep: 2 },
  },
  { host: 'bare', hsts: false, security_headers: false, cors: { origins: ['*'] } },
  { host: 'hasty', timeouts: { dial: '2s', response_header: '300ms', read: '1m', write: '1m' } },
  { host: 'grpc', port: 50051, protocol: 'h2c' },
  { host: 'tls-trusted', port: 3443, upstream_tls: trusting },
  { host: 'tls-misnamed', port: 3443, upstream_tls: { ca_file: 'tls/ca.pem' } },
  { host: 'tls-unknown', port: 3443, protocol: 'https' },
  { host: 'tls-skipped', port: 3443, upstream_tls: { insecure_skip_verify: true } },
  {
    host: 'locked',
    basic_auth: [{ users: login('guest', 'admin') }, { path: '/admin/*', users: login('admin') }],
    cors: { origins: ['https://app.example.test'], credentials: true, methods: ['GET', 'PUT'], max_age: '10m' },
  },
  {
    host: 'half-locked',
    basic_auth: { path: '/admin/*', users: login('admin') },
    rewrites: [{ from: '/a', to: '/admin/' }],
  },
  { host: 'sso', forward_auth: { app, service: 'api', except: ['/public/*'] } },
  { host: 'lan', access: 'private' },
  { host: 'office', access: ['198.51.100.0/24', '2001:db8::/32'] },
  { host: 'text', headers: forCompose, request_headers: forCompose },
  { host: 'raw', snippet: '@ping path /ping # a note\nrespond @ping "pong from {host}" 200' },
  { host: 'cloud', preset: 'nextcloud' },
  { host: 'sign', template: 'sign', vars: { text: 'Back at {time.now}' } },
];

const STATIC = [
  {
    host: 'spa',
    static: { root: 'www', spa: true, immutable: ['/assets/*'] },
    routes: [{ path: '/api/*', service: 'api', port: 3000 }],
  },
  { host: 'files', static: { root: '.', browse: true, precompressed: false, cache_control: 'max-age=60' } },
  { host: 'php', static: 'php', service: 'api', php: { root: '/var/www' } },
];

const FILES = {
  'www/index.html': 'home',
  'www/assets/app.js': 'script',
  'www/assets/app.js.gz': gzipSync('script, packed'),
  'www/.well-known/security.txt': 'contact',
  'www/settings.txt': { symlink: '../.env' },
  'www/hosts.txt': { symlink: '/etc/hosts' },
  '.env': 'NOTE=private',
  'prod.env': 'NOTE=private',
  'php/index.php': '<?php source',
  'php/admin/index.php': '<?php source',
  'php/Upper.PHP': '<?php source',
  'php/style.css': 'style',
  'templates/headers.liquid': 'header X-From-Repo yes',
};

/** One homelab with one app that uses every site option, and a server that is no container. */
export async function createSiteKit() {
  const port = await freePort();
  const nas = createServer(({ headers }, response) => response.end(`nas as ${headers.host}`)).listen(port);
  await once(nas, 'listening');
  const external = [
    { name: 'nas', host: 'localhost', port, host_header: 'nas.lan', headers: { 'X-Robots-Tag': 'none' } },
    { name: 'retired', host: 'localhost', port, enabled: false },
  ];
  const lab = await Homelab.create({ profile: { external } });
  // The tests come in through Docker's gateway, which stands for a proxy in front.
  Object.assign(lab.profile.proxy as object, { trusted_proxies: [lab.profile.subnets] });
  const authority = await makeAuthority(lab.folder);
  const { key, cert } = await authority.issue('inner.test', -1, 1);
  const app = `kit-${lab.suffix}`;
  const hash = (await lab.davit(['hash-password'], { input: 'open sesame' })).stdout.trim();
  await lab.repo('kit', {
    ...FILES,
    ...{ 'server.js': UPSTREAM, 'tls/ca.pem': authority.pem, 'tls/key.pem': key, 'tls/cert.pem': cert },
    'compose.yaml': {
      services: {
        web: mounted({ environment: { NAME: 'web' }, volumes: ['./tls:/tls:ro'] }),
        api: mounted({ environment: { NAME: 'api' } }),
      },
      'x-davit': { sites: [...proxied(app).map((site) => ({ service: 'web', port: 3000, ...site })), ...STATIC] },
    },
  });
  lab.save({
    [`secrets/${app}.env`]: `HASH='${hash}'\nTENANT={the home}\n`,
    'templates/sign.liquid': '{{ site.addresses }} {\nrespond {{ site.vars.text }} 503\n}',
  });
  const close = async () => {
    nas.close();
    await lab.close();
  };
  return { lab, app, hash, close };
}
