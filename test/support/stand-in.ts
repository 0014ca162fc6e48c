import { once } from 'node:events';
import { createServer, type IncomingHttpHeaders } from 'node:http';
import type { AddressInfo } from 'node:net';

export interface Call {
  method: string;
  path: string;
  query: URLSearchParams;
  headers: IncomingHttpHeaders;
  // biome-ignore lint/suspicious/noExplicitAny: each stand-in knows what it is sent
  body: any;
}

export type Reply = [status: number, body?: unknown, headers?: Record<string, string>];

/** A JSON API on loopback. Replies pushed onto `faults` are given first, one for each call. */
export async function standIn(answer: (call: Call) => Reply) {
  const calls: Call[] = [];
  const faults: Reply[] = [];
  const server = createServer(async (request, response) => {
    const { pathname, searchParams } = new URL(request.url ?? '', 'http://stand-in');
    const text = Buffer.concat(await request.toArray()).toString();
    const { method = '', headers } = request;
    const call = { method, path: pathname, query: searchParams, headers, body: text ? JSON.parse(text) : undefined };
    calls.push(call);
    const [status, body, replyHeaders] = faults.shift() ?? answer(call);
    response.writeHead(status, replyHeaders).end(typeof body === 'string' ? body : JSON.stringify(body));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return { url, calls, faults, close: () => void server.close().closeAllConnections() };
}
