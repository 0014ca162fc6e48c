import { Readable } from 'node:stream';
import { compose } from '../../compose/cli.js';
import { networkOwner } from '../../compose/model.js';
import { Copier } from '../../data/copier.js';
import { type DataHelper, placeOf } from '../../data/helper.js';
import { DavitError } from '../../errors/failure.js';
import { toMs } from '../../formats/duration.js';
import { formatBytes } from '../../formats/size.js';
import type { DataMount } from '../../host/checkpoints.js';
import type { Host } from '../../host/host.js';
import { observeProject } from '../../host/observe.js';
import type { AppRecord, ServiceRecord } from '../../host/record.js';
import { digest } from '../../names/digest.js';
import { shellProgram } from '../../package/files.js';
import { lazy } from '../../package/lazy.js';
import type { Images } from '../../plan/images/image.js';
import type { Revision } from '../../plan/revision.js';
import { upstreamsOf } from '../../proxy/site.js';
import { injectFiles } from '../../runtime/compose/create.js';
import { startWithHooks } from '../../runtime/compose/lifecycle.js';
import { waitUntilReady } from '../../runtime/compose/ready.js';
import { unless } from '../../server/answers.js';
import { inspect, LABEL, lastLines } from '../../server/containers.js';
import { runHelper } from '../../server/helper.js';
import { quote } from '../../server/run.js';
import type { Server } from '../../server/server.js';
import { ensureNetwork } from '../../server/subnets.js';
import { pollUntil } from '../../server/waiting.js';
import type { Progress } from '../../store/progress.js';
import { relocate } from '../app-data.js';
import { backupSource, type OpenedBackup } from '../source.js';
import { type Delivery, drillModel } from './model.js';

const ANSWER_MS = 60_000;

interface Stage {
  host: Host;
  project: string;
  progress: Progress;
  signal: AbortSignal;
}

function projectOf({ profile }: Server, app: string): string {
  return `drill-${digest([profile.root, app], 10)}`;
}

/** Removes all that a drill of this app made, also one that was cut off. */
async function clearAway({ docker }: Server, project: string): Promise<void> {
  const filters = { label: [`${LABEL.drill}=${project}`] };
  // Its volumes with no name are its own too.
  for (const { Id } of await docker.listContainers({ all: true, filters }))
    await unless(docker.getContainer(Id).remove({ force: true, v: true }), [404, 409]);
  for (const { Name } of (await docker.listVolumes({ filters })).Volumes ?? [])
    await unless(docker.getVolume(Name).remove());
  for (const { Id } of await docker.listNetworks({ filters })) await unless(docker.getNetwork(Id).remove());
}

/** The mounts that fit on the engine's disk. Those that were read live may be a whole library, and can stay empty. */
async function fitting(
  helper: DataHelper,
  { backup, contents }: OpenedBackup,
  mounts: DataMount[],
  progress: Progress,
): Promise<DataMount[]> {
  const place = placeOf(mounts.find(({ isFile }) => !isFile) ?? { name: '' });
  const [blocks = 0, size = 0] = (
    await helper.run('The free space cannot be measured', ['stat', '-fc', '%a %S', place])
  )
    .split(' ')
    .map(Number);
  const room = 0.8 * blocks * size;
  if (backup.bytes <= room) return mounts;
  if (backup.bytes - backup.liveBytes > room)
    throw new DavitError(
      `The drill needs ${formatBytes(backup.bytes - backup.liveBytes)}, and Docker's disk can spare ${formatBytes(room)}. Free some space.`,
    );
  progress.warn(
    `There is no room to restore ${contents.live.map(({ name }) => name).join(', ')}, so the drill runs without it.`,
  );
  return mounts.filter(({ name }) => contents.frozen.some((each) => each.name === name));
}

/** Copies from the helper into a container that has not started. What the backup lacks is left out, as if not mounted. */
async function deliver({ docker }: Server, helper: DataHelper, id: string, { from, target }: Delivery): Promise<void> {
  const source = await unless(docker.getContainer(helper.container).getArchive({ path: from }));
  if (!source) return;
  const [extract, pack] = [lazy.tar().extract(), lazy.tar().pack()];
  const renamed = (path: string): string => path.replace(/^[^/]+/, () => target.slice(1));
  extract.on('entry', (header, content, next) => {
    const linkname = header.type === 'link' ? renamed(header.linkname ?? '') : header.linkname;
    content.pipe(pack.entry({ ...header, name: renamed(header.name), linkname }, next));
  });
  extract.on('finish', () => pack.finalize()).on('error', (error) => pack.destroy(error));
  source.on('error', (error) => pack.destroy(error)).pipe(extract);
  await docker.getContainer(id).putArchive(Readable.from(pack, { objectMode: false }), { path: '/' });
}

/** The proxy has no way in, so each site's port is asked from inside. */
async function requireAnswers(
  { host, signal }: Stage,
  record: AppRecord,
  containers: Map<string, string>,
  revision: Revision,
): Promise<void> {
  const { server, profile } = host;
  const { ready_path, ready_timeout } = record.settings;
  for (const site of record.sites) {
    for (const { service = '', port, protocol = 'http', php, upstream_tls } of upstreamsOf([site], 'blue')) {
      const [id = '', owner = ''] = [service, networkOwner(service, revision.model)].map((name) =>
        containers.get(name),
      );
      const path = protocol === 'http' && !php && !upstream_tls ? ready_path : '';
      const script = `${shellProgram('ask-port')}\n${quote(['status_on_loopback', String(port), path, site.host])} || :`;
      let status = 0;
      const answers = async (): Promise<boolean> => {
        if (!(await inspect(server, id))?.State.Running)
          throw new DavitError(`${service} exited.${await lastLines(server, id)}`);
        const options = [`--network=container:${owner}`, '--read-only', '--cap-drop=ALL'];
        status = Number(
          (await runHelper(server, { image: profile.backups.image, options, script, timeoutMs: ANSWER_MS })).stdout,
        );
        return status > 0 && (status < 500 || status === 501);
      };
      if (!(await pollUntil(answers, ready_timeout ? toMs(ready_timeout) : ANSWER_MS, signal)))
        throw new DavitError(
          `${service} ${status ? `answers ${path} with ${status}` : `does not answer on port ${port}`}.${await lastLines(server, id)}`,
        );
    }
  }
}

async function start(stage: Stage, record: AppRecord, containers: Map<string, string>): Promise<void> {
  const { host, signal } = stage;
  const services = Object.entries(record.services).flatMap(([name, service]): [string, ServiceRecord][] => {
    const id = containers.get(name);
    return id ? [[name, { ...service, containers: [id], lane: undefined, hooks: undefined }]] : [];
  });
  const copy = { ...record, sites: [], services: Object.fromEntries(services) };
  for (const [name, service] of services) {
    await startWithHooks(host.server, containers.get(name) ?? '', name, service);
    await waitUntilReady(host, copy, name, { first: true, signal });
  }
}

async function perform(stage: Stage, opened: OpenedBackup, revision: Revision, images: Images): Promise<void> {
  const { host, project, progress, signal } = stage;
  const { server, profile } = host;
  const { record, frozen, live } = opened.contents;
  const here = {
    record: { ...record, project: revision.model.name, folder: revision.layout.folder },
    root: profile.root,
  };
  const mounts = relocate([...frozen, ...live], opened.contents, here);
  const labels = { [LABEL.drill]: project };
  const volumeOf = ({ name }: DataMount): string => `${project}_${digest(name, 8)}`;
  const scratch = mounts
    .filter(({ isFile }) => !isFile)
    .map((mount) => ({ ...mount, type: 'volume' as const, source: volumeOf(mount) }));
  for (const { source } of scratch) await server.docker.createVolume({ Name: source, Labels: labels });
  // With no address on its bridge, not even the server can be reached.
  await ensureNetwork(server, project, 26, {
    Internal: true,
    Labels: labels,
    Options: { 'com.docker.network.bridge.inhibit_ipv4': 'true' },
  });
  const anonymous = Object.fromEntries(
    Object.entries(record.services).map(([name, each]) => [name, each.anonymous[0]]),
  );
  const { model, deliveries } = drillModel(revision.model, {
    project,
    network: project,
    labels,
    images,
    mounts,
    anonymous,
    volumeOf,
  });

  const { extra, library } = opened.access;
  const { helper } = await Copier.open(
    server,
    record.app,
    { mounts: scratch, writable: true, extra, signal },
    `${library}\nuncached=1`,
  );
  const containers = new Map<string, string>();
  try {
    await backupSource(opened, mounts).write(helper, await fitting(helper, opened, mounts, progress), progress);
    if (Object.keys(model.services).length === 0) return;
    await compose(
      server,
      model,
      ['--project-directory', '/', 'create', '--no-build'],
      'Compose could not create the copy',
    );
    for (const { service, id } of await observeProject(server, project)) containers.set(service, id);
    for (const delivery of deliveries) await deliver(server, helper, containers.get(delivery.service) ?? '', delivery);
  } finally {
    await helper.close();
  }
  for (const [name, id] of containers) await injectFiles(name, id, revision);
  await start(stage, record, containers);
  await requireAnswers(stage, record, containers, revision);
}

/** Starts a copy of the app from a backup, apart from everything, and throws unless it gets ready. It leaves nothing behind. */
export async function drill(
  opened: OpenedBackup,
  revision: Revision,
  images: Images,
  progress: Progress,
  signal: AbortSignal,
): Promise<void> {
  const { host } = revision;
  const project = projectOf(host.server, opened.backup.app);
  await clearAway(host.server, project);
  try {
    await perform({ host, project, progress, signal }, opened, revision, images);
  } finally {
    await clearAway(host.server, project);
  }
}
