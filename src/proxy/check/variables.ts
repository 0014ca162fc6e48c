import { profileSchema } from '../../config/schema/profile.js';
import { siteOptionsSchema, siteSchema, upstreamOptionsSchema } from '../../config/schema/site.js';
import { PROXY_PATH } from '../site.js';
import { extended, mapping, type Shape, shapeOf } from './shape.js';

// The shapes of what view.ts and render.ts hand to templates. A test compares them with the real values.

export type Scope = Record<string, Shape>;

const TEXTS: Shape = { item: {} };
const HEADERS: Shape = { item: mapping(['name', 'value']) };

function upstreamShape(): Shape {
  const options = shapeOf(upstreamOptionsSchema);
  const place = ['lane', 'service', 'replicas', 'tasks', 'address', 'slot'];
  return extended(options, [...place, 'retry_for', 'retries_get', 'real_ip', 'has_transport'], {
    addresses: TEXTS,
    kinds: { item: mapping(['websocket'], { addresses: TEXTS }) },
    php: mapping(['root']),
    policy: TEXTS,
    request_headers: HEADERS,
    tls: extended(options.fields?.upstream_tls, [], { trust: TEXTS }),
    trust: TEXTS,
  });
}

function routeShape(): Shape {
  return mapping(['id', 'path', 'strip_prefix', 'lane', 'gate'], {
    static: extended(shapeOf(siteSchema.shape.static), ['link']),
    php: mapping(['root']),
    upstreams: { item: upstreamShape() },
  });
}

function siteShape(): Shape {
  const options = shapeOf(siteOptionsSchema);
  const { access_log, cors, forward_auth } = options.fields ?? {};
  return extended(options, ['host', 'url', 'on_demand', 'has_lanes', 'has_fallback', 'portalAddress'], {
    addresses: TEXTS,
    redirect_addresses: TEXTS,
    upgrade_addresses: TEXTS,
    headers: HEADERS,
    default_headers: HEADERS,
    own_headers: HEADERS,
    access: mapping([], { ranges: TEXTS, gateways: TEXTS }),
    access_log: extended(access_log, ['file']),
    basic_auth: { item: mapping([], { paths: TEXTS, except: TEXTS, users: { item: mapping(['name', 'hash']) } }) },
    cors: extended(cors, ['any_origin']),
    forward_auth: extended(forward_auth, ['address']),
    redirects: { item: mapping(['from', 'strip_prefix', 'to', 'status']) },
    rewrites: { item: mapping(['from', 'strip_prefix', 'to']) },
    routes: { item: routeShape() },
  });
}

/** What the global block, the certificates' blocks and a site's blocks get, with all that they include. */
export function templateVariables(): Record<'global' | 'certificates' | 'site', Scope> {
  const { proxy = {}, tls = {}, portal } = shapeOf(profileSchema).fields ?? {};
  const common = { profile: mapping(['name', 'domain'], { tls, proxy }), paths: mapping(Object.keys(PROXY_PATH)) };
  return {
    global: {
      ...common,
      tls: extended(tls, ['has_files']),
      has_cache: {},
      portal: extended(portal, ['url', 'return_to'], {
        default_headers: HEADERS,
        accounts: { item: mapping(['name', 'email', 'password']) },
      }),
    },
    certificates: { ...common, certificates: mapping(['folder', 'stamp', 'awaited']) },
    site: { ...common, app: {}, site: siteShape() },
  };
}
