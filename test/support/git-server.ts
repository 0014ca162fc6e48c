import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';

/** Serves the repos under `folder` with git's own HTTP backend, to clients that have the token, if there is one. */
export async function gitServer(folder: string, token?: string) {
  const forge = {
    url: '',
    mode: 'up' as 'up' | 'down' | 'hanging',
    onRequest: () => {},
    /** Where the old paths of repos lead. */
    moved: {} as Record<string, string>,
    logins: [] as string[],
    /** Whether the token may push. */
    writable: false,
    /** Runs when a push has begun, and has been told where the branches are. */
    beforePush: async (): Promise<unknown> => undefined,
    close: () => server.close().closeAllConnections(),
  };
  const server = createServer(async (request, response) => {
    forge.onRequest();
    if (forge.mode === 'hanging') return;
    if (forge.mode === 'down') return request.socket.destroy();
    const login = Buffer.from(request.headers.authorization?.slice('Basic '.length) ?? '', 'base64').toString();
    if (login) forge.logins.push(login);
    const old = Object.keys(forge.moved).find((path) => request.url?.startsWith(`${path}/`));
    if (old) return response.writeHead(301, { location: request.url?.replace(old, forge.moved[old]) }).end();
    if (token && !login.endsWith(`:${token}`))
      return response.writeHead(401, { 'www-authenticate': 'Basic realm="git"' }).end();
    const { pathname, search } = new URL(request.url ?? '', 'http://forge');
    if (pathname.endsWith('/git-receive-pack')) await forge.beforePush();
    const env = {
      ...{
        PATH: process.env.PATH,
        GIT_PROJECT_ROOT: folder,
        GIT_HTTP_EXPORT_ALL: '1',
        // The backend takes pushes only from a user who has logged in.
        REMOTE_USER: forge.writable ? 'me' : undefined,
        PATH_INFO: pathname,
        QUERY_STRING: search.slice(1),
      },
      ...{
        GIT_PROTOCOL: request.headers['git-protocol'],
        REQUEST_METHOD: request.method,
        CONTENT_TYPE: request.headers['content-type'],
        HTTP_CONTENT_ENCODING: request.headers['content-encoding'],
      },
    };
    const backend = spawn('git', ['http-backend'], { env });
    request.pipe(backend.stdin.on('error', () => {}));
    const output = Buffer.concat(await backend.stdout.toArray());
    const split = output.indexOf('\r\n\r\n');
    const headers = Object.fromEntries(
      output
        .toString('latin1', 0, split)
        .split('\r\n')
        .map((line) => line.split(': ')),
    );
    response.writeHead(Number.parseInt(headers.Status ?? '200', 10), headers).end(output.subarray(split + 4));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  forge.url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return forge;
}
