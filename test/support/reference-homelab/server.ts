import { copyFileSync, existsSync } from 'node:fs';
import { LabHost } from '../lab-host.js';
import { must } from '../processes.js';
import { APP_NAMES, type AppName } from './apps.js';
import { provideImage } from './images.js';

/** The owner's clone on the server, from which the stacks were started. */
const CLONE = '/home/me/homelab';
const FILM_MEGABYTES = 8;

const DISKS = `mkdir -p /srv/media /srv/disk2 /srv/nas "$0"
mount --bind "$0" /srv/nas
truncate -s 256M /run/host/disk2.img
mkfs.ext4 -q /run/host/disk2.img
mount -o loop /run/host/disk2.img /srv/disk2
mkdir /srv/disk2/photos`;

/** A server with Docker, a second disk at /srv/disk2, and the folder `nas`, which outlives it, at /srv/nas. */
export async function startServer(address: string, nas: string, daemon: object) {
  const server = await LabHost.start('home', address, daemon);
  try {
    await server.run('sh', '-ec', DISKS, nas);
    const fromDebian = async () => {
      for (const image of ['postgres:17', 'miniflux/miniflux:2.2', 'binwiederhier/ntfy:v2.11.0'] as const)
        await provideImage(server, image);
    };
    await Promise.all([provideImage(server, 'gitea/gitea:1.25.5'), fromDebian()]);
    return server;
  } catch (error) {
    await server.stop();
    throw error;
  }
}

/** Does what the README of the monorepo says. */
export async function startStacksByHand(server: LabHost, repo: string) {
  await must(['git', 'clone', '-q', repo, server.path(CLONE)]);
  await server.run('docker', 'network', 'create', 'databases');
  const up = async (app: AppName) => {
    const folder = `${CLONE}/stacks/${app}`;
    const env = server.path(`${folder}/.env`);
    if (existsSync(`${env}.example`)) copyFileSync(`${env}.example`, env);
    await server.run('env', '-C', folder, 'docker', 'compose', 'up', '--detach', '--wait');
  };
  const clients: AppName[] = ['wiki', 'tasks', 'db-backup'];
  await Promise.all(APP_NAMES.filter((app) => !clients.includes(app)).map(up));
  await Promise.all(clients.map(up));
}

/** Puts films of random bytes, which nothing can compress, beside the code in the volume of `cloud`. */
export async function addMedia(server: LabHost, megabytes: number) {
  const volume = await server.run('docker', 'volume', 'inspect', '--format={{.Mountpoint}}', 'cloud_html');
  const fill = `mkdir -p "$0" && head -c ${megabytes}M /dev/urandom | split -d -a 5 -b ${FILM_MEGABYTES}M - "$0/film-"`;
  await server.run('sh', '-ec', fill, `${volume}/data/films`);
}
