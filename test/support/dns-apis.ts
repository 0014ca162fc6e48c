import { type Reply, standIn } from './stand-in.js';

// Stand-ins for the hosted DNS APIs. Each gives the settings that reach it, its records as
// `name type value` lines, and `put` to set a record as a person would in the provider's console.

interface Row {
  id: string;
  name: string;
  type: string;
  content: string;
  [more: string]: unknown;
}

function table() {
  const rows: Row[] = [];
  let ids = 0;
  const insert = (row: object) => rows[rows.push({ ...row, id: String(++ids) } as Row) - 1];
  return {
    rows,
    insert,
    drop: (id: string) => rows.some((row, index) => row.id === id && rows.splice(index, 1)),
    conflicts: ({ name, type }: Row) =>
      rows.some((row) => row.name === name && (row.type === 'CNAME' || type === 'CNAME')),
    lines: () => rows.map(({ name, type, content }) => `${name} ${type} ${content}`).sort(),
    put(name: string, type: string, content: string) {
      const row = rows.find((each) => each.name === name && each.type === type);
      if (row) row.content = content;
      else insert({ name, type, content });
    },
  };
}

export async function cloudflare(zone: string) {
  const token = 'cloudflare-test-token';
  const records = table();
  const fine = (result: unknown, more = {}): Reply => [200, { success: true, errors: [], result, ...more }];
  const no = (status: number, code: number, message: string): Reply => [
    status,
    { success: false, errors: [{ code, message }], result: null },
  ];
  const api = await standIn(({ method, path, query, headers, body }) => {
    if (headers.authorization !== `Bearer ${token}`) return no(403, 10000, 'Authentication error');
    if (path === '/zones') return fine(query.get('name') === zone ? [{ id: 'z1', name: zone }] : []);
    const [, id] = /^\/zones\/z1\/dns_records(?:\/(\w+))?$/.exec(path) ?? [undefined, 'none'];
    if (id) return method === 'DELETE' && records.drop(id) ? fine({ id }) : no(404, 81044, 'Record does not exist.');
    if (method === 'GET') {
      const page = Number(query.get('page') ?? 1);
      const info = { page, per_page: 5, total_pages: Math.ceil(records.rows.length / 5) };
      return fine(records.rows.slice(5 * page - 5, 5 * page), { result_info: info });
    }
    if (body.ttl !== 1 && !(body.ttl >= 60 && body.ttl <= 86_400)) return no(400, 9021, 'Invalid TTL.');
    if (body.comment.length > 100) return no(400, 9313, 'The comment is too long.');
    if (body.proxied && body.type === 'TXT') return no(400, 9004, 'This record type cannot be proxied.');
    return records.conflicts(body)
      ? no(400, 81053, 'A record with that host already exists.')
      : fine(records.insert(body));
  });
  return {
    ...api,
    ...records,
    settings: { provider: 'cloudflare', zone, token, api_url: api.url },
    secretKey: 'token',
  };
}

export async function porkbun(zone: string) {
  const keys = { api_key: 'pk1_test_key', secret_key: 'sk1_test_secret' };
  const records = table();
  const no = (message: string): Reply => [400, { status: 'ERROR', message }];
  const api = await standIn(({ method, path, body }) => {
    const [, , action, domain, id] = path.split('/');
    const { apikey, secretapikey, ...record } = body ?? {};
    if (method !== 'POST') return no('All HTTP requests must use POST.');
    if (apikey !== keys.api_key || secretapikey !== keys.secret_key) return no('Invalid API key. (002)');
    if (domain !== zone) return no('Invalid domain.');
    if (action === 'retrieve') return [200, { status: 'SUCCESS', records: records.rows }];
    if (action === 'delete') return records.drop(id) ? [200, { status: 'SUCCESS' }] : no('Invalid record ID.');
    // It takes the name without the zone, and lists it with.
    const row = { ...record, name: [record.name, zone].filter(Boolean).join('.') };
    if (Number(row.ttl) < 600 || records.conflicts(row)) return no('We were unable to create the DNS record.');
    return [200, { status: 'SUCCESS', id: Number(records.insert(row).id) }];
  });
  const settings = { provider: 'porkbun', zone, ...keys, api_url: api.url };
  return { ...api, ...records, settings, secretKey: 'secret_key' };
}

export async function pihole(zone: string) {
  const password = 'pihole-test-password';
  const lists: Record<string, string[]> = { hosts: [], cnameRecords: [] };
  const sessions = new Set<unknown>();
  const no = (status: number, key: string, message: string): Reply => [status, { error: { key, message, hint: null } }];
  /** An alias takes effect with a restart, for which the API is away, and which sessions outlive. */
  const resolver = { restarts: 0, aliases: [] as string[], awayFor: 0, heedsRestart: true, refuses: '' };
  const restart = () =>
    Object.assign(resolver, { restarts: resolver.restarts + 1, aliases: [...lists.cnameRecords], awayFor: 1 });
  const api = await standIn(({ method, path, query, headers, body }) => {
    if (resolver.awayFor > 0 && resolver.awayFor--) return [502, ''];
    if (method === 'POST' && path === '/api/auth') {
      if (body.password !== password) return [401, { session: { valid: false, sid: null } }];
      const sid = `sid+${api.calls.length}=`;
      sessions.add(sid);
      return [200, { session: { valid: true, sid, validity: 300 } }];
    }
    if (!sessions.has(headers['x-ftl-sid'])) return no(401, 'unauthorized', 'Unauthorized');
    if (method === 'DELETE' && path === '/api/auth') return [sessions.delete(headers['x-ftl-sid']) ? 204 : 404];
    if (method === 'GET' && path === '/api/config/dns') return [200, { config: { dns: lists } }];
    if (method === 'POST' && path === '/api/action/restartdns') return [200, { restarts: restart().restarts }];
    const [name, line] = path.split('/').slice(4).map(decodeURIComponent);
    const at = lists[name].indexOf(line);
    if (line === resolver.refuses) return no(400, 'bad_request', 'Invalid configuration');
    if (method === 'PUT' && at >= 0) return no(400, 'bad_request', 'Item already present');
    if (method === 'DELETE' && at < 0) return no(404, 'not_found', 'Item not found');
    if (method === 'PUT') lists[name].push(line);
    else lists[name].splice(at, 1);
    if (name === 'cnameRecords' && !(resolver.heedsRestart && query.get('restart') === 'false')) restart();
    return method === 'PUT' ? [201, { took: 0.003 }] : [204];
  });
  const lines = () => [
    ...lists.hosts
      .map((line) => line.split(' '))
      .filter(([, name]) => !name.endsWith('.invalid'))
      .map(([ip, name]) => `${name} ${ip.includes(':') ? 'AAAA' : 'A'} ${ip}`),
    ...lists.cnameRecords.map((line) => line.replace(',', ' CNAME ')),
  ];
  return {
    ...api,
    lists,
    sessions,
    resolver,
    lines: () => lines().sort(),
    put(name: string, type: string, value: string) {
      if (type === 'CNAME') lists.cnameRecords.push(`${name},${value}`);
      else lists.hosts = [...lists.hosts.filter((line) => !line.endsWith(` ${name}`)), `${value} ${name}`];
    },
    settings: { provider: 'pihole', zone, password, url: api.url },
    secretKey: 'password',
  };
}
