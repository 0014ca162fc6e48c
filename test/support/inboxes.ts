import { once } from 'node:events';
import { createServer, type IncomingHttpHeaders } from 'node:http';
import { SMTPServer } from 'smtp-server';
import { freePort } from './processes.js';

export interface Reply {
  status: number;
  headers?: Record<string, string>;
  body?: string;
}

/** An HTTP server on loopback that keeps what it is sent. It gives `replies` in turn, then `status`. */
export class HttpInbox {
  readonly requests: { method: string; url: URL; headers: IncomingHttpHeaders; body: string; status: number }[] = [];
  readonly replies: Reply[] = [];
  status = 200;
  origin = '';
  private readonly server = createServer(async (request, response) => {
    const body = Buffer.concat(await request.toArray()).toString();
    const { status, headers, body: answer } = this.replies.shift() ?? { status: this.status };
    const url = new URL(request.url ?? '', this.origin);
    this.requests.push({ method: request.method ?? '', url, headers: request.headers, body, status });
    response.writeHead(status, headers).end(answer);
  });

  static async open() {
    const inbox = new HttpInbox();
    const port = await freePort();
    await once(inbox.server.listen(port, '127.0.0.1'), 'listening');
    inbox.origin = `http://127.0.0.1:${port}`;
    return inbox;
  }

  /** The JSON bodies that it accepted, of events that start with `prefix`. */
  messages(prefix = '') {
    return this.requests
      .filter(({ status, method }) => status === 200 && method === 'POST')
      .map(({ body }) => JSON.parse(body))
      .filter(({ event = '' }) => event.startsWith(prefix));
  }

  close() {
    this.server.close().closeAllConnections();
  }
}

function unquote(mail: string) {
  const bytes = mail
    .replace(/=\r\n/g, '')
    .replace(/=([\dA-F]{2})/g, (_, hex) => String.fromCharCode(Number(`0x${hex}`)));
  return Buffer.from(bytes, 'latin1').toString();
}

/** A real SMTP server on loopback that wants the login `davit`. It offers TLS only if it is given a certificate. */
export async function openMailbox(password: string, tls?: { key: string; cert: string; secure?: boolean }) {
  const mails: { to: string[]; secure: boolean; text: string }[] = [];
  const server = new SMTPServer({
    ...(tls ?? { disabledCommands: ['STARTTLS'], allowInsecureAuth: true }),
    disableReverseLookup: true,
    closeTimeout: 100,
    onAuth: (auth, _session, done) =>
      auth.username === 'davit' && auth.password === password
        ? done(null, { user: 'davit' })
        : done(new Error('Bad login')),
    async onData(stream, { envelope, secure }, done) {
      const text = unquote(Buffer.concat(await stream.toArray()).toString('latin1'));
      mails.push({ to: envelope.rcptTo.map(({ address }) => address), secure, text });
      done();
    },
  });
  // A client that distrusts the certificate hangs up.
  server.on('error', () => {});
  const port = await freePort();
  await once(server.listen(port, '127.0.0.1'), 'listening');
  const settings = { to: 'me@example.test', host: '127.0.0.1', port, user: 'davit', password };
  return { mails, settings, close: () => new Promise<void>((resolve) => server.close(resolve)) };
}
