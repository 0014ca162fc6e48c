import { posix } from 'node:path';
import { FILE_KINDS, mountedPaths } from '../compose/model.js';
import { DavitError } from '../errors/failure.js';
import type { Seen } from '../host/observe.js';
import { isWithin } from '../names/path.js';
import { refusal } from '../project/inputs.js';
import { LABEL } from '../server/containers.js';
import { boundPaths } from '../server/fences.js';
import type { FileSwap } from '../server/files.js';
import type { Revision } from './revision.js';
import { inlineContent } from './services.js';

// A container with a writable folder can swap a path inside it for a symlink. If another container mounts that path, Docker
// follows the link when it restarts that one, without asking davit. So for a restricted repo, no two such containers may run.

interface Mounts {
  all: string[];
  writable: string[];
}

function mountsOfContainer({ mounts }: Seen): Mounts {
  return { all: boundPaths(mounts), writable: boundPaths(mounts.filter(({ RW }) => RW)) };
}

function mountsOfRevision({ model }: Revision): Mounts {
  const services = Object.values(model.services);
  const binds = services.flatMap(({ volumes = [] }) => volumes).filter(({ type }) => type === 'bind');
  return {
    all: services.flatMap((service) => mountedPaths(service, model)).map((path) => posix.resolve(path)),
    writable: binds.flatMap(({ source, read_only }) => (source && !read_only ? posix.resolve(source) : [])),
  };
}

function pathInside(inner: Mounts, outer: Mounts): string | undefined {
  return inner.all.find((path) => outer.writable.some((folder) => path !== folder && isWithin(path, folder)));
}

/** Docker mounts a container's paths to copy these in, which is before the earlier release has stopped. */
function hasInlineFiles(revision: Revision): boolean {
  return Object.values(revision.model.services).some((service) =>
    FILE_KINDS.some((kind) => service[kind]?.some(({ source }) => inlineContent(revision, kind, source) !== undefined)),
  );
}

async function isRestricted({ host }: Revision, { labels }: Seen): Promise<boolean> {
  const app = labels[LABEL.root] === host.profile.root && labels[LABEL.app];
  return !!app && !!(await host.server.restrictedFolder(app));
}

/** The app's containers that must stop before any new one starts. It refuses what stopping cannot make safe. */
export async function containersInTheWay(
  revision: Revision,
  swap: FileSwap,
  everything: Seen[],
  rollsBackUnasked: boolean,
): Promise<string[]> {
  if (revision.project.request.trusted) return [];
  const wanted = mountsOfRevision(revision);
  const links = swap.changes.filter(({ to }) => to?.mode === 'link').map(({ base, path }) => `${base}/${path}`);
  const inTheWay: string[] = [];
  for (const container of everything.filter(({ labels }) => !labels[LABEL.helper] && !labels[LABEL.watchdog])) {
    const has = mountsOfContainer(container);
    const link = links.find((each) => has.all.some((path) => isWithin(path, each)));
    if (link) throw new DavitError(refusal(`A symlink at ${link}, where ${container.name} has a mount,`));
    const [narrower, wider] = [pathInside(wanted, has), pathInside(has, wanted)];
    if (!narrower && !wider) continue;
    const isOwn = container.project === revision.model.name;
    if (!isOwn && !wider && !(await isRestricted(revision, container))) continue;
    if (!isOwn || rollsBackUnasked || (narrower && hasInlineFiles(revision)))
      throw new DavitError(
        refusal(
          `Mounting ${narrower ?? wider} in one container, and a writable folder around it in another (${container.name}),`,
        ),
      );
    inTheWay.push(container.id);
  }
  return inTheWay;
}
