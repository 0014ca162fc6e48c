import http from 'node:http';
import https from 'node:https';

export interface Answer {
  status: number;
  headers: http.IncomingHttpHeaders;
  body: string;
  bytes: Buffer;
}

export type RequestOptions = https.RequestOptions & { body?: string | Buffer; address?: string };

/** One request, never retried, to loopback (or `address`) whatever the URL's host is. Pass `ca` to verify the certificate. */
export function request(url: string, { body, address = '127.0.0.1', ...options }: RequestOptions = {}) {
  const { protocol, hostname, host, port, pathname, search } = new URL(url);
  const tls = { servername: hostname, rejectUnauthorized: !!options.ca };
  const settings = { host: address, port, path: pathname + search, agent: false, timeout: 120_000, ...tls, ...options };
  return new Promise<Answer>((resolve, reject) => {
    const sent = (protocol === 'https:' ? https : http).request(
      { ...settings, headers: { host, ...options.headers } },
      (response) => {
        response.toArray().then((chunks) => {
          const bytes = Buffer.concat(chunks);
          resolve({ status: response.statusCode ?? 0, headers: response.headers, body: bytes.toString(), bytes });
        }, reject);
      },
    );
    sent
      .on('timeout', () => sent.destroy(new Error('timed out')))
      .on('error', reject)
      .end(body);
  });
}

export function bodyOfSuccess({ status, body }: Answer) {
  if (status !== 200) throw new Error(`Expected the status 200, and got ${status}: ${body}`);
  return body;
}
