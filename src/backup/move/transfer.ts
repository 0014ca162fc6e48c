import { Transform } from 'node:stream';
import { Copier } from '../../data/copier.js';
import type { DataHelper } from '../../data/helper.js';
import { type DataSource, restoreArguments } from '../../data/put-back.js';
import type { DataMount } from '../../host/checkpoints.js';
import type { Server } from '../../server/server.js';
import type { Progress } from '../../store/progress.js';

// A repository only ever gains files, so sending the new ones brings its copy up to date. The agent passes them on, as
// the two servers may have no way to each other.

/** For the sending helper. */
export const SENDER = `
pick_new() {
  rm -rf "$1" && mkdir -p "$1" && cd "$repo" && touch /tmp/sent || return
  find config data index keys snapshots -type f ! -name '*-tmp-*' | sort >/tmp/all
  for file in $(awk 'FILENAME == "/tmp/sent" { sent[$0]; next } !($0 in sent)' /tmp/sent /tmp/all); do
    mkdir -p "$1/$(dirname "$file")" && ln "$file" "$1/$file" || return
  done
  mv /tmp/all /tmp/sent; chmod 700 "$1"; du -sk "$1"
}`;

function inTransit(app: string): string {
  return `/checkpoints/.moving-${app}`;
}

/** Copies from a container on one server into a folder of one on another. */
export async function relay(
  from: { server: Server; container: string; path: string },
  to: { server: Server; container: string; path: string },
  count: (bytes: number) => void = () => {},
): Promise<void> {
  const source = await from.server.docker.getContainer(from.container).getArchive({ path: from.path });
  const counted = new Transform({
    transform(chunk: Buffer, _encoding: string, done: (error: null, chunk: Buffer) => void): void {
      count(chunk.length);
      done(null, chunk);
    },
  });
  const broken = new Promise<never>((_resolve, reject) => source.on('error', reject));
  try {
    await Promise.race([
      to.server.docker.getContainer(to.container).putArchive(source.pipe(counted), { path: to.path }),
      broken,
    ]);
  } finally {
    counted.destroy();
  }
}

/** The sender's snapshot `id`, as a source for the other server. Writing it first sends what that server lacks. */
export function transferSource(
  sender: DataHelper,
  app: string,
  id: string,
  mounts: DataMount[],
  options: string[] = [],
): DataSource {
  const path = inTransit(app);
  return {
    description: `its data on ${sender.server.profile.name}`,
    at: Date.now(),
    mounts,
    async write(receiver: DataHelper, wanted: DataMount[], progress: Progress): Promise<void> {
      const totalBytes = 1024 * Number.parseInt(await sender.run('Its data cannot be sent', ['pick_new', path]), 10);
      let sent = 0;
      await progress.metered('Sending its data', totalBytes, (advance) =>
        relay(
          { server: sender.server, container: sender.container, path },
          { server: receiver.server, container: receiver.container, path: '/checkpoints' },
          (bytes) => {
            sent += bytes;
            advance(sent);
          },
        ),
      );
      const argv = ['followed', 'here', `--repo=${path}`, ...restoreArguments(id, mounts, wanted), ...options];
      await receiver.require(argv, progress, 'Writing its data', 0);
    },
  };
}

/** Removes what a move keeps on a server while it is under way. */
export async function clearTransit(server: Server, app: string): Promise<void> {
  const { helper } = await Copier.open(server, app, { mounts: [] });
  await helper
    .run('The copy in transit cannot be removed', ['rm', '-rf', inTransit(app)])
    .finally(() => helper.close());
}
