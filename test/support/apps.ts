import type { Files } from './repo.js';

/**
 * A web server that exits at once on SIGTERM. It answers with its version, and knows `?delay=MS`, `/file?path=`, `/env?name=`,
 * `/echo`, `/call?url=` (any URL, fetched from inside), `/crash` and WebSocket upgrades. With JOURNAL set, it appends each POST's body to that file.
 */
export const server = (version: string, before = '') => `
const fs = require('node:fs');
${before}
process.on('SIGTERM', () => process.exit(0));
require('node:http').createServer(async (request, response) => {
  const { pathname, searchParams: query } = new URL(request.url, 'http://app');
  const body = Buffer.concat(await request.toArray().catch(() => []));
  if (query.has('delay')) await new Promise((resolve) => setTimeout(resolve, Number(query.get('delay'))));
  if (request.method === 'POST' && process.env.JOURNAL) fs.appendFileSync(process.env.JOURNAL, body + '\\n');
  if (pathname === '/crash') process.exit(3);
  const pages = {
    '/file': () => fs.promises.readFile(query.get('path')),
    '/env': async () => process.env[query.get('name')] ?? 'unset',
    '/call': async () => (await fetch(query.get('url'), { signal: AbortSignal.timeout(2000) })).text(),
    '/echo': async () => JSON.stringify({ url: request.url, headers: request.headers, size: body.length, host: require('node:os').hostname() }),
  };
  response.end(await pages[pathname]?.().catch((error) => 'failed: ' + error.message) ?? process.env.VERSION ?? ${JSON.stringify(version)});
}).on('upgrade', (request, socket) => {
  const accept = require('node:crypto').createHash('sha1').update(request.headers['sec-websocket-key'] + '258EAFA5-E914-47DA-95CA-C5AB0DC85B11').digest('base64');
  socket.write('HTTP/1.1 101 OK\\r\\nUpgrade: websocket\\r\\nConnection: Upgrade\\r\\nSec-WebSocket-Accept: ' + accept + '\\r\\n\\r\\n');
  socket.on('error', () => {}).on('data', () => socket.write(Buffer.from([0x81, 2, 111, 107])));
}).listen(Number(process.env.PORT ?? 3000));
`;

export const DOCKERFILE = 'FROM node:lts-slim\nCOPY server.js /\nEXPOSE 3000\nCMD ["node", "/server.js"]\n';

/** A service that runs the repo's server.js with no build, which is quicker. */
export const mounted = (extra: object = {}) => ({
  image: 'node:lts-slim',
  command: ['node', '/server.js'],
  expose: [3000],
  restart: 'unless-stopped',
  ...extra,
  volumes: ['./server.js:/server.js:ro', ...((extra as { volumes?: unknown[] }).volumes ?? [])],
});

/** A repo whose one service, web, is built from a Dockerfile. */
export const builtApp = (version: string, web: object = {}, top: object = {}): Files => ({
  'server.js': server(version),
  Dockerfile: DOCKERFILE,
  'compose.yaml': { services: { web: { build: '.', restart: 'unless-stopped', ...web } }, ...top },
});

export const mountedApp = (version: string, web: object = {}, top: object = {}): Files => ({
  'server.js': server(version),
  'compose.yaml': { services: { web: mounted(web) }, ...top },
});

/** A service that does nothing, and stops at once. */
export const sleeper = (extra: object = {}) => ({
  image: 'busybox',
  command: ['sleep', '3600'],
  stop_signal: 'SIGKILL',
  ...extra,
});
