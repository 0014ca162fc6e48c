import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import type { Config } from '../config/load.js';
import { Copier } from '../data/copier.js';
import { placeOf } from '../data/helper.js';
import type { DataMount } from '../host/checkpoints.js';
import type { Host } from '../host/host.js';
import { startProxy } from '../proxy/container.js';
import { proxyNames } from '../proxy/names.js';
import { type ArchiveEntry, archive } from '../server/archive.js';
import { stopContainer } from '../server/containers.js';
import type { Progress } from '../store/progress.js';
import { type Backup, marksOf, SERVER_PART, withCatalog } from './catalog.js';
import { type BackupContext, inRepository } from './session.js';
import { backUpLive } from './upload.js';

const CONFIG_PARTS = ['.env', 'profiles', 'templates', 'secrets', 'keys'];

function certificatesOf({ profile }: Host): DataMount {
  return { type: 'volume', source: `${proxyNames(profile).container}-data`, name: 'certificates', skip: [] };
}

function* configFiles({ folder, file }: Config): Generator<ArchiveEntry> {
  for (const part of [basename(file), ...CONFIG_PARTS].filter((each) => existsSync(join(folder, each)))) {
    const below = statSync(join(folder, part)).isDirectory()
      ? readdirSync(join(folder, part), { recursive: true, encoding: 'utf8' })
      : [''];
    for (const path of below.map((each) => join(part, each))) {
      const info = statSync(join(folder, path), { throwIfNoEntry: false });
      if (info?.isFile())
        yield { name: `data/config/${path}`, content: readFileSync(join(folder, path)), mode: info.mode & 0o777 };
    }
  }
}

/** Backs up the proxy's certificates and CA, and the agent's config where the profile asks. */
export function backUpServer(host: Host, config: Config, context: BackupContext): Promise<Backup> {
  const { name: profile, backups } = host.profile;
  return inRepository(host, { app: SERVER_PART, mounts: [certificatesOf(host)] }, context, async ({ helper }) => {
    if (backups.agent_config)
      await host.server.docker.getContainer(helper.container).putArchive(archive(configFiles(config)), { path: '/' });
    const { id, bytes } = await backUpLive(helper, marksOf(profile, { app: SERVER_PART }), context.progress);
    const backup = { id, app: SERVER_PART, profile, at: Date.now(), commit: '', bytes, liveBytes: 0, stateless: false };
    return { backup, scraps: [] };
  });
}

/** For a server with no app yet, as the proxy has to restart. Says whether there were certificates. */
export async function restoreCertificates(host: Host, progress: Progress): Promise<boolean> {
  const { server, profile, proxy } = host;
  const found = await withCatalog(server, ({ backups }, _helper, access) => ({
    access,
    backup: backups.find((each) => each.app === SERVER_PART && each.profile === profile.name),
  }));
  if (!found?.backup) return false;
  const mount = certificatesOf(host);
  const { helper } = await Copier.open(
    server,
    SERVER_PART,
    { mounts: [mount], writable: true, extra: found.access.extra },
    found.access.library,
  );
  try {
    // What a new CA has issued would not match the one that comes back.
    await helper.run('The certificates cannot be restored', [
      'rm',
      '-rf',
      `${placeOf(mount)}/caddy/certificates/local`,
    ]);
    const argv = [
      'followed',
      'there',
      'restore',
      '--json',
      '--no-lock',
      `${found.backup.id}:${placeOf(mount)}`,
      `--target=${placeOf(mount)}`,
    ];
    await helper.require(argv, progress, 'Restoring the certificates', 0);
  } finally {
    await helper.close();
  }
  const { container } = proxy.control;
  await stopContainer(server, container);
  await startProxy(server, container);
  await proxy.attach();
  return true;
}
