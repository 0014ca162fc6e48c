import { appendFileSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';

process.on('SIGTERM', () => process.exit());
appendFileSync('/data/notes.txt', '');

createServer(async (request, response) => {
  const note = await text(request).catch(() => '');
  if (note) appendFileSync('/data/notes.txt', `${new Date().toLocaleString()}  ${note}\n`);
  response.setHeader('Content-Type', 'text/plain; charset=utf-8');
  response.end(`Notes, in ${process.env.TZ} time. POST to add one.\n${readFileSync('/data/notes.txt')}`);
}).listen(3000);
