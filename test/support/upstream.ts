import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import WebSocket from 'ws';

/** The server.js of test/fixtures/upstream.cjs, for a service made by `mounted`. */
export const UPSTREAM = readFileSync(new URL('../fixtures/upstream.cjs', import.meta.url), 'utf8');

const viaLoopback = (url: string) => {
  const { host, hostname } = new URL(url);
  const options = { servername: hostname, rejectUnauthorized: false, headers: { host } };
  return [url.replace(hostname, '127.0.0.1'), options] as const;
};

/** Resolves once the first part of the body has come. `rest` is what follows until the response ends. */
export async function openStream(url: string, headers: object = {}) {
  const [address, options] = viaLoopback(url);
  const client = url.startsWith('https') ? https : http;
  const sent = client.get(address, { ...options, agent: false, headers: { ...options.headers, ...headers } });
  const [response] = (await once(sent, 'response')) as [http.IncomingMessage];
  const chunks = response[Symbol.asyncIterator]();
  const first = String((await chunks.next()).value);
  const rest = async () => {
    let text = '';
    for await (const chunk of chunks) text += chunk;
    return text;
  };
  return { first, rest, headers: response.headers };
}

export async function openWebSocket(url: string) {
  const socket = new WebSocket(...viaLoopback(url));
  await once(socket, 'open');
  const closed = once(socket, 'close').then(() => ['closed']);
  return {
    /** The server's answer to a message, or "closed". */
    async ask() {
      socket.send('still there?');
      return String((await Promise.race([once(socket, 'message'), closed]))[0]);
    },
    close: () => socket.terminate(),
  };
}
