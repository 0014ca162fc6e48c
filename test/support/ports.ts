import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { pipeline } from 'node:stream';

/** Offers loopback ports to another network namespace, where scripts/lab/relay.js watches `folder`. */
export function offerPorts(folder: string, ports: number[]) {
  for (const port of ports) {
    const relay = createServer((client) => pipeline(client, connect(port, '127.0.0.1'), client, () => {}));
    relay.listen(join(folder, String(port))).unref();
  }
}
