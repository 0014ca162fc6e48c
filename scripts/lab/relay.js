// Opens a way into another network namespace: a unix socket named after a port appears at that port on loopback.
import { readdirSync, watch } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { pipeline } from 'node:stream';

const [folder] = process.argv.slice(2);
const relayed = new Set();

function relay(port) {
  if (!/^\d+$/.test(port) || relayed.has(port)) return;
  relayed.add(port);
  createServer((client) => pipeline(client, connect(join(folder, port)), client, () => {}))
    .on('error', (error) => console.error(`Cannot listen on port ${port}: ${error.message}`))
    .listen(Number(port), '127.0.0.1');
}

watch(folder, (_event, port) => relay(port));
readdirSync(folder).forEach(relay);

const parent = process.ppid;
setInterval(() => process.ppid === parent || process.exit(), 1000);
