import { isIP } from 'node:net';
import * as z from 'zod';
import { splitEndpoint } from '../../names/host.js';
import { lazy } from '../../package/lazy.js';
import { flag, hostname, httpUrl, integer, oneOrMany, period, scalar, secret } from './values.js';

function endpointOf(isHost: (host: string) => boolean, error: string): z.ZodString {
  return z.string().refine((text) => {
    const { host, port } = splitEndpoint(text, 1);
    return isHost(host) && port >= 1 && port <= 65535;
  }, error);
}

const endpoint = endpointOf(
  (host) => isIP(host) > 0 || hostname.safeParse(host).success,
  'expected a host or address with an optional port, such as 192.0.2.53:53',
);
const nameServer = endpointOf(
  (host) => isIP(host) > 0,
  'expected an IP address with an optional port, such as 192.0.2.53:53',
);
const baseUrl = httpUrl
  .refine((url) => !/^[^/]*\/\/[^/]*@|[?#]/.test(url), 'expected a URL with no login or query in it')
  .transform((url) => url.replace(/\/+$/, ''));
const zone = z
  .string()
  .transform((name) => name.replace(/\.$/, ''))
  .pipe(hostname);
const hostPattern = z
  .string()
  .toLowerCase()
  .refine(
    (text) => text.includes('.') && hostname.safeParse(text.replace(/^\*\./, '')).success,
    'expected a name such as shop.example.org or *.example.org',
  );

/** Keys of `davit.yaml` that publish the agent. */
export const agentProvisioning = {
  public_url: baseUrl
    .transform((url) => url.replace(/\/webhook$/, ''))
    .optional()
    .describe('Where forges reach the agent. Under a profile’s domain, that profile’s Caddy serves it.'),
  publish: z
    .strictObject({
      enabled: flag.default(true).describe('`false` where something else leads `public_url` to the agent.'),
      profile: z.string().optional().describe('Whose Caddy serves it. Default: the one whose domain holds the host.'),
      paths: z
        .array(z.string().regex(/^\/[\w./-]*\*?$/, 'expected a path such as /healthz or /api/*'))
        .default([])
        .describe('Paths to publish beside `/webhook`; `/*` for all.'),
      upstream: endpoint.optional().describe('Where that Caddy reaches the agent. Default: worked out from `listen`.'),
    })
    .prefault({})
    .describe('How Caddy serves `public_url`.'),
};

/** Keys of a source that reach its forge's API. */
export const sourceProvisioning = {
  forge: z
    .enum(['gitea', 'forgejo', 'github', 'gitlab', 'none'])
    .optional()
    .describe('Whose API `token` is for. Default: `github` for github.com, `none` for gitlab.com, else `gitea`.'),
  api_url: baseUrl.optional().describe('The forge’s API. Default: worked out from the repo’s URL.'),
  commit_status: flag.default(true).describe('With `token`: show each deploy on its commit.'),
};

const anyProvider = {
  address: oneOrMany(z.union([z.ipv4(), z.ipv6(), hostname]))
    .refine(
      (all) => all.length === 1 || (all.length > 1 && all.every((each) => isIP(each) > 0)),
      'expected IP addresses, or one host name',
    )
    .optional()
    .describe('For any provider: what its records point at. Default: the profile’s `address`.'),
};
const zoneProvider = {
  ...anyProvider,
  zone: zone.describe('The zone that holds the records. Every provider but `pihole` needs it.'),
  ttl: integer(1, 604_800)
    .default(300)
    .describe('Of new records, in seconds; within the provider’s bounds. Not for `pihole`.'),
  internal: flag
    .default(false)
    .describe('The internet cannot see this zone, so DNS-01 never uses it. Not for `pihole`.'),
  name_servers: oneOrMany(nameServer)
    .optional()
    .describe(
      'Servers that must show a change before davit goes on. Default: the zone’s NS records. Not for `pihole`.',
    ),
};

const dnsSchema = z.discriminatedUnion(
  'provider',
  [
    z.strictObject({
      provider: z.literal('cloudflare').describe('Cloudflare’s API.'),
      token: secret.describe('An API token that may read the zone and edit its DNS.'),
      proxied: flag.default(false).describe('Send the traffic of new records through Cloudflare.'),
      api_url: baseUrl.default('https://api.cloudflare.com/client/v4').describe('Where Cloudflare’s API is.'),
      ...zoneProvider,
    }),
    z.strictObject({
      provider: z.literal('porkbun').describe('Porkbun’s API.'),
      api_key: secret.describe('The API key.'),
      secret_key: secret.describe('Its secret key.'),
      api_url: baseUrl.default('https://api.porkbun.com/api/json/v3').describe('Where Porkbun’s API is.'),
      ...zoneProvider,
    }),
    z.strictObject({
      provider: z.literal('rfc2136').describe('Dynamic updates signed with TSIG.'),
      server: endpoint.describe('The primary name server. It is reached over TCP.'),
      key_name: z
        .string()
        .regex(/^[\w-]{1,63}(\.[\w-]{1,63})*\.?$/, 'expected a key name such as davit')
        .describe('The TSIG key’s name.'),
      key_secret: secret
        .pipe(z.string().regex(/^[A-Za-z0-9+/]+=*$/, 'expected the key’s secret in base64'))
        .describe('Its secret, in base64.'),
      key_algorithm: z
        .enum(['hmac-sha1', 'hmac-sha224', 'hmac-sha256', 'hmac-sha384', 'hmac-sha512'])
        .default('hmac-sha256')
        .describe('Its algorithm.'),
      ...zoneProvider,
    }),
    z.strictObject({
      provider: z.literal('pihole').describe('The local DNS records of Pi-hole 6.'),
      url: baseUrl.describe('Pi-hole’s address, such as `http://192.168.1.2`.'),
      password: secret.optional().describe('Its web password, or an app password that may change settings.'),
      zone: zone.optional().describe('Only hosts under this name. Default: every host.'),
      ...anyProvider,
    }),
  ],
  { error: 'expected cloudflare, porkbun, rfc2136 or pihole as the provider' },
);

export const tlsSchema = z
  .strictObject({
    issuer: z.enum(['acme', 'internal']).default('acme').describe('For hosts that no wildcard or file covers.'),
    challenge: z
      .enum(['http', 'dns'])
      .default('http')
      .describe('`dns` gets one certificate for the domain and `*.<domain>` through the profile’s `dns`.'),
    names: z.array(hostPattern).default([]).describe('With `challenge: dns`: more names for that certificate.'),
    email: z.email().optional().describe('The ACME account’s contact.'),
    ca: z
      .url({ protocol: /^https$/, error: 'expected an https:// URL' })
      .optional()
      .describe('The CA’s ACME directory. Default: Let’s Encrypt.'),
    ca_root: z.string().optional().describe('PEM file that the HTTPS of a private `ca` is verified against.'),
    eab: z
      .strictObject({
        key_id: scalar.pipe(z.string().min(1)).describe('The key’s ID.'),
        mac_key: secret
          .pipe(z.string().regex(/^[\w+/-]+=*$/, 'expected the key in base64, as the CA gives it'))
          // Caddy takes only this spelling.
          .transform((key) => Buffer.from(key, 'base64').toString('base64url'))
          .pipe(secret)
          .describe('Its HMAC key.'),
      })
      .optional()
      .describe('External account binding, for a `ca` that wants an account of yours.'),
    staging: flag.default(false).describe('Use Let’s Encrypt’s staging CA, which browsers do not trust.'),
    propagation_timeout: period.default('5m').describe('How long name servers may take to show a challenge.'),
    renew_schedule: z
      .string()
      .refine((text) => lazy.cron().validate(text), 'expected a cron expression such as "*/5 * * * *"')
      .default('*/5 * * * *')
      .describe('When to see whether the wildcard is due or a file has changed.'),
    certificates: z
      .array(
        z.strictObject({
          cert_file: z.string().min(1).describe('The certificate and its chain, as PEM.'),
          key_file: z.string().min(1).describe('Its private key, as PEM with no passphrase.'),
        }),
      )
      .default([])
      .describe('Your own certificates. Each serves the hosts that it names.'),
    on_demand: z
      .array(hostPattern)
      .default([])
      .describe('Hosts of sites that get their certificate at the first visit, not at the deploy.'),
  })
  .refine((tls) => !(tls.ca && tls.staging), 'use either ca or staging')
  .refine((tls) => !tls.eab || tls.ca, 'eab needs ca, the directory of the CA that gave it');

/** Keys of a profile for certificates and DNS. */
export const profileProvisioning = {
  tls: z
    .union([z.enum(['acme', 'internal', 'none']), tlsSchema])
    .default('acme')
    .describe('Where certificates come from.'),
  dns: oneOrMany(dnsSchema).default([]).describe('Providers that keep a record for each host.'),
  resolvers: oneOrMany(nameServer)
    .optional()
    .describe('Name servers that davit asks when it checks DNS. Default: the system’s.'),
};

export type DnsSettings = z.output<typeof dnsSchema>;
export type ZoneSettings = Exclude<DnsSettings, { provider: 'pihole' }>;
export type SettingsOf<Name> = Extract<DnsSettings, { provider: Name }>;
export type TlsSettings = z.output<typeof tlsSchema>;
