import ipaddr from 'ipaddr.js';
import * as z from 'zod';
import { isImageName } from '../../names/image.js';
import { backupsSchema } from './data.js';
import { profileProvisioning } from './provisioning.js';
import { externalSchema, logins, middlewareSchema } from './site.js';
import { byteSize, flag, hostname, ipRange, port, scalar, secret } from './values.js';

export const PLUGIN_NAMES = ['rate_limit', 'cache', 'portal'] as const;

const imageName = z.string().min(1).refine(isImageName, 'expected an image name such as caddy:2');
const plugin = z
  .string()
  .regex(
    new RegExp(`^(${PLUGIN_NAMES.join('|')}|\\w[\\w.-]*(/[\\w.~-]+)+@(v\\d[\\w.+-]*|[\\da-f]{7,40}))$`),
    `expected ${PLUGIN_NAMES.join(', ')}, or a Go module with a version or commit, such as github.com/me/plugin@v1.2.3`,
  );

export const profileSchema = z.strictObject({
  extends: z.string().optional().describe('Another profile, whose keys this one starts from.'),
  docker: z
    .string()
    .regex(
      /^(local|unix:\/\/\/.+|ssh:\/\/(\w[\w.-]*@)?(\w[\w.-]*|\[[\da-f:]+\])(:\d+)?\/?)$/i,
      'expected local, unix:///path or ssh://user@host:port',
    )
    .default('local')
    .describe('`local`, a `unix://` socket, or `ssh://user@host:port`.'),
  ssh: z
    .strictObject({
      identity_file: z.string().optional().describe('Private key.'),
      known_hosts_file: z.string().optional().describe('The server’s host key.'),
      config_file: z.string().optional().describe('Instead of `~/.ssh/config`.'),
      docker_socket: z
        .string()
        .startsWith('/')
        .default('/var/run/docker.sock')
        .describe('The engine’s socket on the server.'),
    })
    .prefault({})
    .describe('Default: the user’s ssh set-up.'),
  root: z.string().min(1).default('/srv/davit').describe('On the server. An app’s files are in `<root>/apps/<app>`.'),
  domain: hostname.describe('Apps are served under it.'),
  address: z.union([z.ipv4(), z.ipv6(), hostname]).optional().describe('What DNS records point at.'),
  proxy: z
    .strictObject({
      image: imageName.default('caddy:2').describe('Caddy’s image. It needs a shell and busybox’s tools.'),
      plugins: z
        .array(plugin)
        .default([])
        .describe('Built into `image` on the server: `rate_limit`, `cache`, `portal`, or a Go `module@version`.'),
      builder: imageName
        .optional()
        .describe('The image whose xcaddy compiles `plugins`. Default: Caddy’s own, for the version of `image`.'),
      http_port: port.default(80).describe('The server’s port for HTTP.'),
      https_port: port.default(443).describe('The server’s port for HTTPS.'),
      bind: z.union([z.ipv4(), z.ipv6()]).optional().describe('Publish the ports on this address only.'),
      ipv6: flag
        .optional()
        .describe(
          'Give the proxy IPv6, so that it sees such clients’ addresses. Default: for a new one, where that works.',
        ),
      trusted_proxies: z
        .array(ipRange)
        .default([])
        .describe('Proxies in front of Caddy whose X-Forwarded-For is believed.'),
    })
    .prefault({})
    .describe('The Caddy container.'),
  subnets: z
    .string()
    .refine(
      (text) => ipaddr.IPv4.isValidCIDR(text) && Number(text.split('/')[1]) <= 20,
      'expected an IPv4 range of /20 or wider',
    )
    .default('10.213.0.0/16')
    .describe('The range that new Docker networks get small subnets from.'),
  build_cache: byteSize.default('5GB').describe('How much cache davit’s builds may leave on the server.'),
  backups: backupsSchema.describe('Copies of apps’ data.'),
  variables: z
    .record(z.string().regex(/^\w+$/), scalar)
    .default({})
    .describe('Variables for every app’s Compose file.'),
  compose_override: z
    .string()
    .optional()
    .describe('A file in the app’s folder that is merged last, where the app has it.'),
  external: z
    .array(externalSchema)
    .default([])
    .describe('Sites for things that are not containers. They take the options of a site.'),
  middlewares: z
    .record(z.string().regex(/^[^\s,@]+(@\w+)?$/, 'expected a middleware’s name such as sso@file'), middlewareSchema)
    .default({})
    .describe('What each Traefik middleware that is defined elsewhere means, as options of a site. `{}`: nothing.'),
  portal: z
    .strictObject({
      host: hostname.default('auth').describe('Where the login page is served.'),
      signing_key: secret
        .pipe(z.string().regex(/^[\w+/=-]{32,}$/, 'expected 32 or more letters and digits'))
        .describe('Signs login tokens.'),
      users: logins.describe('Names of 3 to 50 characters, and their hashes from `davit hash-password`.'),
    })
    .optional()
    .describe('A caddy-security login portal. Needs `portal` in `proxy.plugins`.'),
  orchestrator: z.enum(['compose', 'swarm']).default('compose').describe('`swarm` deploys with `docker stack deploy`.'),
  registry: z
    .string()
    .regex(/^\w[\w.:/-]*$/)
    .optional()
    .describe('With `swarm`: where built images are pushed, as `host:port/prefix`.'),
  ...profileProvisioning,
});

export type ProfileSettings = z.output<typeof profileSchema>;
