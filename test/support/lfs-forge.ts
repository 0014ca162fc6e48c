import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { createServer, request as forward } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { gitServer } from './git-server.js';

/** A git server with the Git LFS batch API. Like Gitea, it hands out a login of its own for each download. */
export async function lfsForge(folder: string, token: string) {
  const git = await gitServer(folder, token);
  const forge = {
    url: '',
    down: false,
    /** The paths of the LFS requests so far. */
    asked: [] as string[],
    onRequest: () => {},
    close() {
      git.close();
      server.close().closeAllConnections();
    },
  };
  const server = createServer(async (request, response) => {
    const { url = '', method, headers } = request;
    const [, repo, oid] = /^\/(.+)\/info\/lfs\/objects\/(\w+)$/.exec(url) ?? [];
    if (repo) forge.asked.push(url);
    if (forge.down) return request.socket.destroy();
    if (!repo) {
      const onward = forward(git.url + url, { method, headers }, (answer) =>
        answer.pipe(response.writeHead(answer.statusCode ?? 502, answer.headers)),
      );
      return request.pipe(onward);
    }
    forge.onRequest();
    const fileOf = (id: string) => join(folder, repo, 'lfs/objects', id.slice(0, 2), id.slice(2, 4), id);
    const logins = request.headersDistinct.authorization ?? [];
    if (oid !== 'batch')
      return logins.join() === 'Bearer download'
        ? response.end(readFileSync(fileOf(oid)))
        : response.writeHead(400).end();
    if (
      !Buffer.from(logins[0]?.slice('Basic '.length) ?? '', 'base64')
        .toString()
        .endsWith(`:${token}`)
    )
      return response.writeHead(401, { 'lfs-authenticate': 'Basic realm="lfs"' }).end();
    const { objects } = JSON.parse(Buffer.concat(await request.toArray()).toString());
    const answers = objects.map((object: { oid: string }) => {
      const href = `${forge.url}/${repo}/info/lfs/objects/${object.oid}`;
      return existsSync(fileOf(object.oid))
        ? { ...object, actions: { download: { href, header: { Authorization: 'Bearer download' } } } }
        : { ...object, error: { code: 404, message: 'Not Found' } };
    });
    response
      .writeHead(200, { 'content-type': 'application/vnd.git-lfs+json' })
      .end(JSON.stringify({ objects: answers }));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  forge.url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return forge;
}
