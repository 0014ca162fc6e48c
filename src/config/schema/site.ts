import * as z from 'zod';
import { toMs } from '../../formats/duration.js';
import {
  byteSize,
  duration,
  flag,
  hostname,
  httpUrl,
  integer,
  ipRange,
  label,
  oneOrMany,
  period,
  port,
  scalar,
  secret,
} from './values.js';

/** Whether a Caddyfile token can hold this text: its two kinds of quotes each have a blind spot. */
export function fitsOneToken(text: string): boolean {
  return !/\p{Cc}|\p{Cs}/u.test(text) && !(text.includes('`') && /\\("|$)/.test(text));
}

const text = scalar.refine(fitsOneToken, 'expected one line of text, without both a backtick and a backslash-quote');
const headerName = z.string().regex(/^[A-Za-z0-9][\w-]*$/, 'expected a header name such as X-Robots-Tag');
export const urlPath = z
  .string()
  .regex(/^\/[\w.~%@:+,=!/-]*\*?$/, 'expected a path such as /api or /api/*, with * only at its end');
const headers = z.record(headerName, text.nullable());

const CARRIES = 'to can end in * only where both from and to end in /*';
const carriesRest = ({ from, to }: { from: string; to: string }): boolean =>
  !to.endsWith('*') || (/(^|[^\\])\/\*$/.test(to) && from.endsWith('/*'));

const staticFiles = z.strictObject({
  root: z.string().min(1).describe('Folder in the repo, relative to the Compose file.'),
  spa: flag.optional().describe('Answer unknown paths with index.html.'),
  browse: flag.optional().describe('List folders that have no index.html.'),
  precompressed: flag.default(true).describe('Serve `.br`, `.zst` and `.gz` neighbours to clients that take them.'),
  cache_control: text.default('no-cache').describe('Cache-Control for every file.'),
  immutable: z.array(urlPath).default([]).describe('Paths of fingerprinted files, cached for a year.'),
});

const upstreamOptions = {
  port: port.optional().describe('The port inside the container. Default: its one HTTP port.'),
  protocol: z
    .enum(['http', 'https', 'h2c'])
    .optional()
    .describe('What the upstream speaks; `h2c` for gRPC. Default: `http`.'),
  upstream_tls: z
    .strictObject({
      server_name: hostname.optional().describe('Name to send as SNI and to verify. Default: the site’s host.'),
      ca_file: z
        .string()
        .optional()
        .describe('PEM file of the CA to trust, relative to the Compose file or to `davit.yaml`.'),
      insecure_skip_verify: flag.optional().describe('Accept any certificate.'),
    })
    .optional()
    .describe('For an HTTPS upstream; implies `protocol: https`.'),
  host_header: text.optional().describe('Host header for the upstream. Default: the client’s.'),
  request_headers: headers.optional().describe('Headers for the upstream; `null` removes one.'),
  streaming: flag.optional().describe('Pass each write on at once. Server-sent events get this without asking.'),
  read_buffer: byteSize.optional().describe('Size of the buffer that reads from the upstream.'),
  timeouts: z
    .strictObject({
      dial: duration.optional().describe('To connect.'),
      response_header: duration.optional().describe('For the response to begin.'),
      read: duration.optional().describe('For each read from the upstream.'),
      write: duration.optional().describe('For each write to the upstream.'),
    })
    .optional()
    .describe('Limits on the upstream. By default only connecting has one.'),
  load_balancing: z
    .strictObject({
      policy: z
        .enum(['round_robin', 'weighted_round_robin', 'least_conn', 'ip_hash', 'random'])
        .default('round_robin')
        .describe('How a replica is picked.'),
      weights: z.array(integer(1, 1000)).optional().describe('One for each replica; implies `weighted_round_robin`.'),
    })
    .optional()
    .describe('For a service with replicas.'),
  health_check: z
    .strictObject({
      path: urlPath.optional().describe('Ask each replica for this path, and skip those that fail.'),
      interval: period.default('2s').describe('How often to ask.'),
      timeout: duration.default('2s').describe('How long to wait for the answer.'),
      max_fails: integer(1, 1000).optional().describe('Skip a replica after this many failed requests.'),
      fail_duration: period.default('10s').describe('How long a failed request counts.'),
    })
    .optional()
    .describe('Active (`path`) and passive (`max_fails`) checks by the proxy.'),
};

const target = {
  service: z.string().min(1).optional().describe('The Compose service that answers. Default: the one HTTP service.'),
  ...upstreamOptions,
  static: z
    .union([
      z
        .string()
        .min(1)
        .transform((root) => staticFiles.parse({ root })),
      staticFiles,
    ])
    .optional()
    .describe('Serve a folder of the repo, with no container.'),
  php: z
    .strictObject({ root: text.describe('Where the PHP container has the files of `static`.') })
    .optional()
    .describe('Run `.php` files of `static` on `service` over FastCGI; `port` defaults to 9000.'),
};

const route = z.strictObject({
  path: urlPath.describe('An exact path, or a prefix that ends in `*`.'),
  strip_prefix: flag.optional().describe('Remove the prefix before passing the request on.'),
  ...target,
});

export const logins = z
  .record(
    z.string().regex(/^(?!import$)\w[\w.@-]*$/, 'expected a user name of letters, digits and . @ -, other than import'),
    z
      .string()
      .regex(
        /^\$2[aby]\$\d\d\$[./A-Za-z0-9]{53}$/,
        'expected a hash from `davit hash-password`, given through a variable; an app takes those from secrets/<app>.env',
      )
      .pipe(secret),
  )
  .refine((users) => Object.keys(users).length > 0, 'expected at least one user')
  .describe('User names and their hashes from `davit hash-password`.');

const basicAuth = z.strictObject({
  users: logins,
  path: urlPath.optional().describe('Protect only this path. Default: the whole site.'),
});

/** caddy-ratelimit sets 24 bytes aside for each event, for every client that it sees. */
const MOST_EVENTS = 100_000;
/** The plugins take 0, and what overflows Go's durations, for an error or for their default. */
const lasting = (leastMs: number, least: string): z.ZodString =>
  duration.refine((span) => toMs(span) >= leastMs && toMs(span) <= toMs('3650d'), `expected ${least} to 3650d`);

const siteOptions = {
  aliases: z.array(hostname).default([]).describe('More hosts that serve the same site.'),
  redirect_from: z.array(hostname).default([]).describe('Hosts that redirect to `host`.'),
  redirects: z
    .array(
      z
        .strictObject({
          from: urlPath.describe('The path asked for.'),
          to: text
            .pipe(z.string().regex(/^(\/|https?:\/\/)/, 'expected a path or URL'))
            .describe('A path or URL; a final `/*` takes what `/*` matched in `from`.'),
          status: z
            .preprocess(Number, z.literal([301, 302, 303, 307, 308]))
            .default(308)
            .describe('The status code.'),
        })
        .refine(carriesRest, CARRIES),
    )
    .default([])
    .describe('Paths that send the client elsewhere.'),
  rewrites: z
    .array(
      z
        .strictObject({
          from: urlPath.describe('The path asked for.'),
          to: urlPath.describe('The path served; a final `/*` takes what `/*` matched in `from`.'),
        })
        .refine(carriesRest, CARRIES),
    )
    .default([])
    .describe('Paths that are served from another path.'),
  headers: headers.default({}).describe('Response headers; `null` removes one, a default one too.'),
  security_headers: flag.default(true).describe('Add the safe security headers where the app sets none.'),
  hsts: z
    .union([
      flag,
      z.strictObject({
        max_age: duration.default('365d').describe('How long browsers insist on HTTPS.'),
        include_subdomains: flag.optional().describe('For every name under the host too.'),
        preload: flag.optional().describe('Consent to browsers’ preload lists.'),
      }),
    ])
    .default(true)
    .describe('Strict-Transport-Security.'),
  compress: flag.default(true).describe('Compress responses with zstd or gzip.'),
  max_body: byteSize.optional().describe('Refuse larger request bodies with 413. Default: no limit.'),
  cors: z
    .strictObject({
      origins: z
        .array(
          z
            .string()
            .regex(/^(\*|[a-z][a-z-]*:\/\/[\w.-]+(:\d+)?)$/, 'expected * or an origin such as https://example.com'),
        )
        .min(1)
        .describe('Origins that may call the site, or `*`.'),
      methods: z
        .array(z.string().regex(/^[A-Z]+$/))
        .default(['GET', 'POST', 'PUT', 'PATCH', 'DELETE'])
        .describe('Allowed methods.'),
      headers: z.array(headerName).default(['Authorization', 'Content-Type']).describe('Allowed request headers.'),
      credentials: flag.optional().describe('Allow cookies. Not with `*`.'),
      max_age: duration.default('1h').describe('How long a preflight answer holds.'),
    })
    .refine((cors) => !(cors.credentials && cors.origins.includes('*')), 'credentials need a list of origins, not *')
    .optional()
    .describe('Cross-origin requests.'),
  access: oneOrMany(z.union([ipRange, z.enum(['private', 'public'])]))
    .refine((ranges) => ranges.length > 0, 'expected at least one range')
    .optional()
    .describe('`private`, `public` or address ranges; other clients get 403. Default: `public`.'),
  basic_auth: oneOrMany(basicAuth).default([]).describe('A password for the site or for paths.'),
  forward_auth: z
    .strictObject({
      app: label.optional().describe('The portal’s app on this server. It needs a site of its own.'),
      service: z.string().optional().describe('The portal’s service. Default: named as `app`.'),
      port: port.default(9091).describe('The port of `service`.'),
      url: httpUrl.optional().describe('Instead of `app`: a portal elsewhere. Trusted sources only.'),
      uri: text.pipe(z.string().startsWith('/')).default('/api/authz/forward-auth').describe('The path that decides.'),
      copy_headers: z
        .array(headerName)
        .default(['Remote-User', 'Remote-Groups', 'Remote-Email', 'Remote-Name'])
        .describe('Headers of the portal’s answer that the app receives. A client cannot set them.'),
      except: z.array(urlPath).default([]).describe('Paths that need no login.'),
    })
    .refine((auth) => !auth.app !== !auth.url, 'expected either app or url')
    .optional()
    .describe('Ask a login portal, such as Authelia, about each request.'),
  access_log: z
    .union([
      flag,
      z.strictObject({
        roll_size: byteSize.default('10MiB').describe('Start a new file at this size.'),
        roll_keep: integer(1, 1000).default(5).describe('Old files to keep.'),
      }),
    ])
    .optional()
    .describe('Write a rotated JSON access log.'),
  rate_limit: oneOrMany(
    z.strictObject({
      events: integer(1, 1e9)
        .refine(
          (events) => events <= MOST_EVENTS,
          `expected at most ${MOST_EVENTS}, since each takes memory for every client. Use a shorter window`,
        )
        .describe(`Requests that one client address may make in a window; at most ${MOST_EVENTS}.`),
      window: lasting(1, '1ms').default('1m').describe('The window.'),
      path: urlPath.optional().describe('Count only this path.'),
    }),
  )
    .default([])
    .describe('Rate-limit zones. Needs a Caddy plugin.'),
  cache: z
    .strictObject({
      ttl: lasting(1000, '1s').default('2m').describe('How long a response is kept, unless it says itself.'),
    })
    .optional()
    .describe('Cache responses. Needs a Caddy plugin. Trusted sources only.'),
  portal: flag.optional().describe('Require a login at the profile’s `portal`. Needs a Caddy plugin.'),
  preset: label
    .optional()
    .describe('`nextcloud`, `immich`, `jellyfin`, `home-assistant`, `vaultwarden`, `gitea` or your own.'),
  template: label.optional().describe('Render with your `templates/<name>.liquid`. Default: `site`.'),
  vars: z.record(z.string().regex(/^\w+$/), text).default({}).describe('Values for your template, as `site.vars`.'),
  snippet: z.string().optional().describe('Raw Caddyfile directives for the site block. Trusted sources only.'),
};

export const siteSchema = z.strictObject({
  host: hostname
    .optional()
    .describe('One label: under the profile’s domain. With a dot: as written. Default: the app’s name.'),
  ...target,
  routes: z.array(route).default([]).describe('Paths that go elsewhere. The longest path wins.'),
  ...siteOptions,
});

export const externalSchema = z.strictObject({
  name: label.describe('The subdomain, and the name in the Caddyfile.'),
  host: z.union([z.ipv4(), z.ipv6(), hostname]).describe('Where the proxy reaches it.'),
  site: hostname.optional().describe('The host to serve it at. Default: `name`, under the profile’s domain.'),
  enabled: flag.default(true).describe('`false` takes the site down and keeps the entry.'),
  ...upstreamOptions,
  port: port.describe('The port that it listens on.'),
  ...siteOptions,
});

/** The keys without their defaults, so that what was written can be told from what was not. */
function withoutDefaults<T extends Record<string, z.ZodType>>(
  shape: T,
): { [K in keyof T]: z.ZodOptional<z.ZodType<z.output<T[K]>>> } {
  const entries = Object.entries(shape).map(([key, schema]) => [
    key,
    schema instanceof z.ZodDefault ? z.optional(schema.unwrap()).describe(schema.description ?? '') : schema,
  ]);
  return Object.fromEntries(entries);
}

/** What a Traefik middleware stands for. It is shared by many sites, so it names no host. */
export const middlewareSchema = z
  .strictObject(withoutDefaults({ ...siteOptions, request_headers: upstreamOptions.request_headers }))
  .omit({ aliases: true, redirect_from: true, preset: true });

export type MiddlewareOptions = z.output<typeof middlewareSchema>;
export type SiteSpec = z.output<typeof siteSchema>;
export type TargetSpec = z.output<z.ZodObject<typeof target>>;
export type SiteOptions = z.output<z.ZodObject<typeof siteOptions>>;
export type UpstreamOptions = z.output<z.ZodObject<typeof upstreamOptions>>;
export type StaticSpec = z.output<typeof staticFiles>;
export const upstreamOptionsSchema = z.object(upstreamOptions);
export const siteOptionsSchema = z.object(siteOptions);
