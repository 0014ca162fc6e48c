import { posix } from 'node:path';
import { DavitError } from '../errors/failure.js';
import type { TreeEntry } from '../git/mirror.js';
import type { Tree } from '../git/tree.js';
import { digest } from '../names/digest.js';
import { shellProgram } from '../package/files.js';
import { type ArchiveEntry, archive } from '../server/archive.js';
import { execIn } from '../server/containers.js';
import type { Server } from '../server/server.js';
import type { ProxyControl } from './control.js';
import { PROXY_PATH } from './site.js';

const PRIVATE =
  /(^|\/)(\.(?!well-known\/)|(docker-)?compose[^/]*\.ya?ml$|(Docker|Container)file[^/]*$|[^/]*\.env$|[^/]*\.(sops|enc)\.)/i;
const INDEX = '.davit-index';

export interface StaticSet {
  /** Names this exact content. */
  id: string;
  files: Map<string, TreeEntry>;
}

/** The files of a static site. What must never be served is never copied to the proxy, under any name. */
export function staticSet(tree: Tree, root: string, hidden: string[]): StaticSet {
  const files = new Map<string, TreeEntry>();
  const add = (folder: string, prefix: string, depth: number): void => {
    for (const [path] of tree.under(folder)) {
      const name = posix.join(prefix, posix.relative(folder, path));
      const real = tree.resolve(path);
      const entry = tree.entries.get(real);
      if (PRIVATE.test(name) || (real !== path && PRIVATE.test(real)) || hidden.includes(real)) continue;
      if (entry) files.set(name, entry);
      else if (depth < 3 && tree.kind(real) === 'folder') add(real, name, depth + 1);
    }
  };
  add(root, '', 0);
  return { id: digest([...files].map(([name, { oid }]) => [name, oid])), files };
}

/** Static sites in the proxy's volume: `<app>/<id>` holds one version, and a symlink picks the live one. */
export class StaticFiles {
  private readonly server: Server;
  private readonly control: ProxyControl;
  private readonly folder: string;

  constructor(server: Server, control: ProxyControl, app: string) {
    this.server = server;
    this.control = control;
    this.folder = `${PROXY_PATH.sites}/${app}`;
  }

  async has(id: string): Promise<boolean> {
    return (await this.control.try(['test', '-d', `${this.folder}/${id}`])).code === 0;
  }

  async ship({ id, files }: StaticSet, tree: Tree, liveId = 'none'): Promise<void> {
    if (await this.has(id)) return;
    const listed = (await this.has(liveId))
      ? await this.control.run(['cat', `${this.folder}/${liveId}${INDEX}`])
      : '[]';
    const live = new Map<string, string>(JSON.parse(listed));
    const changed = [...files].filter(([name, { oid }]) => live.get(name) !== oid);
    const stale = [...live].filter(([name, oid]) => files.get(name)?.oid !== oid).map(([name]) => `${name}\0`);
    async function* entries(): AsyncGenerator<ArchiveEntry> {
      const read = tree.reader(changed.map(([, entry]) => entry));
      yield { name: 'stale', content: stale.join(''), mode: 0o600 };
      for (const [name, { oid }] of changed) yield { name: `files/${name}`, content: await read(oid), mode: 0o644 };
      // Last, so that a stream which was cut short fails the script.
      yield { name: 'index', content: JSON.stringify([...files].map(([name, { oid }]) => [name, oid])), mode: 0o600 };
    }
    await this.control.run(['mkdir', '-p', this.folder]);
    const argv = ['sh', '-c', shellProgram('unpack-site'), 'sh', this.folder, id, liveId, `${id}${INDEX}`];
    const { code, output } = await execIn(this.server, this.control.container, argv, {
      input: archive(entries()),
      timeoutMs: 1_800_000,
    });
    if (code !== 0) throw new DavitError(`Copying the static files to the proxy failed: ${output}`);
  }

  /** Points each link at its version, in one rename. */
  async link(links: Record<string, string>): Promise<void> {
    const script = 'cd "$1"; ln -sfn "$3" "$2.next"; mv -fT "$2.next" "$2"';
    for (const [link, id] of Object.entries(links))
      await this.control.run(['sh', '-ec', script, 'sh', this.folder, posix.basename(link), id]);
  }

  async prune(keep: string[]): Promise<void> {
    const { code, output } = await this.control.try(['ls', this.folder]);
    const stale = output
      .split('\n')
      .filter((name) => code === 0 && name && !keep.some((kept) => name.startsWith(posix.basename(kept))));
    if (stale.length > 0) await this.control.run(['rm', '-rf', ...stale.map((name) => `${this.folder}/${name}`)]);
  }
}
