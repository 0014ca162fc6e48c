// Writes test/fixtures/NAME with what this release offers: help, schemas, JSON outputs and templates. A fixture is never rewritten.
//   scripts/with-setup tsx scripts/make-release-fixture.ts release-2
// First add the release's new site options to SETUPS, and its new outputs to collectOutputs.
import { cpSync, existsSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { makeAuthority } from '../test/support/authority.js';
import { DAVIT, Homelab } from '../test/support/homelab.js';
import { must } from '../test/support/processes.js';
import { CHECKOUT, FIXTURES } from '../test/support/releases/fixtures.js';
import { readHelp } from '../test/support/releases/help.js';
import { collectOutputs } from '../test/support/releases/outputs.js';
import { renderSetup, type Setup } from '../test/support/releases/templates.js';
import { type Files, writeFiles } from '../test/support/repo.js';

const name = process.argv[2] ?? '';
if (!/^release-\d+$/.test(name)) throw new Error('Give a name such as release-2.');
const folder = join(FIXTURES, name);
if (existsSync(folder)) throw new Error(`${folder} is already there.`);

const users = { admin: `$2b$04$${'a'.repeat(53)}` };
const SITES = {
  plain: { host: 'start', service: 'web', port: 8080, aliases: ['alias'], redirect_from: ['www.example.test'] },
  paths: {
    routes: [
      { path: '/api/*', service: 'api', strip_prefix: true },
      { path: '/exact', static: 'www' },
    ],
    redirects: [
      { from: '/old/*', to: '/new/*' },
      { from: '/code', to: 'https://git.example.test/', status: 302 },
    ],
    rewrites: [
      { from: '/feed', to: '/feed.xml' },
      { from: '/v2/*', to: '/api/*' },
    ],
  },
  tuned: {
    headers: { 'X-Robots-Tag': 'noindex', 'X-Powered-By': null },
    request_headers: { 'X-Tenant': 'the {home}', Cookie: null },
    host_header: 'inner.test',
    hsts: { max_age: '30d', include_subdomains: true, preload: true },
    compress: false,
    streaming: true,
    max_body: '1MB',
    read_buffer: '64KiB',
    timeouts: { dial: '2s', response_header: '1m', read: '1m', write: '1m' },
    access_log: { roll_size: '1MiB', roll_keep: 2 },
  },
  bare: { hsts: false, security_headers: false, cors: { origins: ['*'] } },
  grpc: { protocol: 'h2c' },
  unverified: { upstream_tls: { insecure_skip_verify: true } },
  locked: {
    access: ['private', '198.51.100.0/24'],
    basic_auth: [{ users }, { path: '/admin/*', users }],
    cors: { origins: ['https://a.test'], credentials: true, methods: ['PUT'], headers: ['X-Key'], max_age: '10m' },
  },
  sso: { forward_auth: { app: 'login', except: ['/public/*'] } },
  'far-sso': { forward_auth: { url: 'https://login.example.test', uri: '/check', copy_headers: ['X-User'] } },
  raw: { snippet: 'respond /ping pong', template: 'site', vars: { text: 'unused' } },
  spa: { static: { root: 'www', spa: true, immutable: ['/assets/*'] } },
  files: { static: { root: '.', browse: true, precompressed: false, cache_control: 'max-age=60' } },
  php: { static: 'www', service: 'fpm', php: { root: '/var/www' } },
};

/** Between them, these reach every branch of the built-in templates. `authority` is a CA's certificate, as base64 DER. */
const SETUPS = (authority: string): Record<string, Setup> => ({
  internal: {
    profile: { proxy: { https_port: 8443, trusted_proxies: ['192.0.2.0/24'] } },
    apps: {
      ...Object.fromEntries(Object.entries(SITES).map(([app, site]) => [app, { site }])),
      replicas: {
        site: { load_balancing: { weights: [2, 1] }, health_check: { path: '/health', max_fails: 3 } },
        deployed: { replicas: 2 },
      },
      verified: { site: { upstream_tls: { server_name: 'inner.test' } }, deployed: { trust: [authority] } },
      swarm: { site: {}, deployed: { tasks: true } },
      external: { site: {}, deployed: { lane: null, address: '192.0.2.20' } },
      stopped: { site: {}, stopped: true },
    },
  },
  acme: {
    profile: {
      tls: {
        email: 'me@example.test',
        ca: 'https://ca.test/acme',
        ca_root: 'ca.pem',
        eab: { key_id: 'account', mac_key: 'a2V5' },
        on_demand: ['shop.example.test'],
      },
    },
    certificates: { folder: '/davit/certificates/served', stamp: 'certificates-1', awaited: '*.home.test' },
    apps: { shop: { site: { aliases: ['shop.example.test'] } } },
  },
  http: { profile: { tls: 'none' }, apps: { plain: { site: SITES.plain } } },
  plugins: {
    profile: { portal: { signing_key: 'k'.repeat(32), users: { ...users, 'me@example.test': users.admin } } },
    modules: ['http.handlers.rate_limit', 'http.handlers.cache', 'security'],
    apps: { guarded: { site: { rate_limit: { events: 10, path: '/login' }, cache: { ttl: '5m' }, portal: true } } },
  },
});

const files: Files = {};
const json = (value: unknown) => `${JSON.stringify(value, null, 2)}\n`;

async function addHelp(command: string[]) {
  const text = await must([process.execPath, DAVIT, ...command, '--help']);
  files[`help/${['davit', ...command].join('-')}.txt`] = `${text}\n`;
  for (const subcommand of readHelp(text).subcommands) await addHelp([...command, subcommand]);
}
await addHelp([]);

const lab = Object.assign(await Homelab.create(), { suffix: 'fixture' });
try {
  const setups = SETUPS((await makeAuthority(lab.folder)).pem.replace(/-----.*-----|\s/g, ''));
  files['rendered/setups.json'] = json(setups);
  for (const [key, setup] of Object.entries(setups)) files[`rendered/${key}.caddyfile`] = renderSetup(setup);
  files['outputs.json'] = json(await collectOutputs(lab))
    .replaceAll(lab.folder, '/srv/homelab')
    .replace(/"mount": ".*"/g, '"mount": "/"');
} finally {
  await lab.close();
}

for (const path of [tmpdir(), CHECKOUT.slice(0, -1), process.env.LAB_TOOLS])
  if (path && String(files['outputs.json']).includes(path))
    throw new Error(`An output names ${path}. Replace it here.`);
writeFiles(folder, files);
for (const part of ['schemas', 'templates']) cpSync(join(CHECKOUT, part), join(folder, part), { recursive: true });
