import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { hashSync } from 'bcryptjs';
import { type Homelab, until } from './homelab.js';
import { request } from './http.js';
import { docker, freePort, must } from './processes.js';

/** A real registry on loopback, which asks for the user `me` if it has a password. */
export async function startRegistry(lab: Homelab, password?: string) {
  const address = `127.0.0.1:${await freePort()}`;
  const name = `registry-${address.split(':')[1]}`;
  const auth = password ? { htpasswd: { realm: 'lab', path: `${name}/users` } } : undefined;
  lab.save({
    [`${name}/registry.yaml`]: { version: '0.1', storage: { inmemory: {} }, http: { addr: address }, auth },
    [`${name}/users`]: `me:${hashSync(password ?? '', 4)}\n`,
    [`${name}/config.json`]: JSON.stringify({ auths: { [address]: { auth: btoa(`me:${password}`) } } }),
  });
  const child = spawn('docker-registry', ['serve', `${name}/registry.yaml`], { cwd: lab.folder, stdio: 'ignore' });
  await until('the registry', () => request(`http://${address}/v2/`).catch(() => undefined));
  return {
    address,
    /** Pushes a new busybox under each of the names, and leaves none of it on the engine. */
    async publish(...images: string[]) {
      const id = await docker('import', join(process.env.LAB_TOOLS ?? '', 'images/busybox.tar'), images[0]);
      let pushed = '';
      for (const image of images) {
        await docker('tag', id, image);
        pushed = await must(['docker', '--config', join(lab.folder, name), 'push', image]);
      }
      await docker('rmi', ...images);
      return { id, digest: /sha256:\w{64}/.exec(pushed)?.[0] };
    },
    stop: () => void child.kill(),
  };
}

/** An app with no site, whose services only sleep. */
export const sleepers = (services: Record<string, object>, top: object = {}) => ({
  'compose.yaml': {
    services: Object.fromEntries(
      Object.entries(services).map(([name, service]) => [
        name,
        { command: ['sleep', '600'], stop_signal: 'SIGKILL', network_mode: 'none', ...service },
      ]),
    ),
    'x-davit': { sites: [], watch: '0s' },
    ...top,
  },
});
