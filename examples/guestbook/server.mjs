import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { redis } from './database.mjs';

process.on('SIGTERM', () => process.exit());

async function answer(request) {
  if (request.method !== 'POST') return `${(await redis('LRANGE', 'entries', 0, -1)).join('\n')}\n`;
  await redis('RPUSH', 'entries', (await text(request)).replace(/\s+/g, ' ').slice(0, 200));
  return 'Signed.\n';
}

createServer((request, response) => {
  response.setHeader('Content-Type', 'text/plain; charset=utf-8');
  answer(request).then(
    (page) => response.end(page),
    (error) => response.writeHead(503).end(error.message),
  );
}).listen(3000);
