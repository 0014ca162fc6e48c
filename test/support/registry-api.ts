import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { onTestFinished } from 'vitest';
import type { Reply } from './stand-in.js';

const PAGE = 3;

/** A registry of the OCI distribution API with bearer tokens, as the hosted ones are. Its pages hold three tags. */
export async function registryApi(password?: string) {
  const contents = new Map<string, string>();
  const repos = new Map<string, Map<string, string>>();
  const calls: string[] = [];
  const faults: Reply[] = [];
  const put = (value: object) => {
    const digest = `sha256:${createHash('sha256').update(JSON.stringify(value)).digest('hex')}`;
    contents.set(digest, JSON.stringify(value));
    return digest;
  };
  const grant = ({ headers }: IncomingMessage, asked: URLSearchParams): Reply => {
    const isKnown =
      headers.authorization === `Basic ${btoa(`me:${password}`)}` || asked.get('refresh_token') === password;
    if ((password && !isKnown) || asked.get('service') !== 'stand-in') return [401];
    return [200, { [asked.has('grant_type') ? 'access_token' : 'token']: `for-${asked.get('scope')}` }];
  };
  const answer = (request: IncomingMessage, { pathname, searchParams }: URL, form: string): Reply => {
    if (pathname === '/token') return grant(request, form ? new URLSearchParams(form) : searchParams);
    const [, repo, kind, name] = /^\/v2\/(.+)\/(tags|manifests|blobs)\/([^/]+)$/.exec(pathname) ?? [];
    if (request.headers.authorization !== `Bearer for-repository:${repo}:pull`)
      return [401, {}, { 'www-authenticate': `Bearer realm="http://${host}/token",service="stand-in"` }];
    calls.push(`${request.method} ${kind}`);
    const [fault, tags] = [faults.shift(), repos.get(repo)];
    if (fault || !tags) return fault ?? [404];
    if (kind === 'tags') {
      const rest = [...tags.keys()].sort().filter((tag) => tag > (searchParams.get('last') ?? ''));
      const link = `</v2/${repo}/tags/list?n=${PAGE}&last=${rest[PAGE - 1]}>; rel="next"`;
      return [200, { name: repo, tags: rest.slice(0, PAGE) }, rest.length > PAGE ? { link } : {}];
    }
    const digest = tags.get(name) ?? name;
    return contents.has(digest) ? [200, contents.get(digest), { 'docker-content-digest': digest }] : [404];
  };
  const server = createServer(async (request, response) => {
    const form = Buffer.concat(await request.toArray()).toString();
    const [status, body = {}, headers] = answer(request, new URL(request.url ?? '', 'http://stand-in'), form);
    response.writeHead(status, headers).end(typeof body === 'string' ? body : JSON.stringify(body));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const host = `127.0.0.1:${(server.address() as AddressInfo).port}`;
  onTestFinished(() => void server.close().closeAllConnections());

  /** Adds a new image as `repo:tag`, and returns its digest. With several platforms it is an index. */
  const publish = (name: string, { platforms = ['linux/amd64'], created = new Date().toISOString() } = {}) => {
    const [repo, tag] = name.split(':');
    const manifests = platforms.map((each) => {
      const [os, architecture, variant] = each.split('/');
      const platform = { os, architecture, variant };
      return { platform, digest: put({ config: { digest: put({ ...platform, created, serial: contents.size }) } }) };
    });
    const digest = manifests.length > 1 ? put({ manifests }) : manifests[0].digest;
    repos.set(repo, (repos.get(repo) ?? new Map()).set(tag, digest));
    return digest;
  };
  return { host, calls, faults, publish };
}
