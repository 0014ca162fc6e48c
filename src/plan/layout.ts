import { posix } from 'node:path';
import type { Model } from '../compose/model.js';
import { SYMLINK, type Tree } from '../git/tree.js';
import { digest } from '../names/digest.js';
import { toLabel } from '../names/label.js';
import { isWithin } from '../names/path.js';
import type { AppFiles } from '../project/request.js';
import { blobId, type Manifest, readFiles } from '../server/files.js';
import type { Server } from '../server/server.js';
import { repoName } from '../sources/sources.js';
import type { Target } from '../store/targets.js';

const MODES: Record<string, string> = { '100755': '755', [SYMLINK]: 'link' };

/** Where on the server each path of a repo lives, for one app. */
export class Layout {
  readonly folder: string;
  /** Tracked `../` files of which the app has its own copy, so that another app's release cannot change them. */
  readonly copies: string;
  /** Other `../` paths, which apps of one repo may share data through. */
  readonly shared: string;
  private readonly server: Server;
  private readonly target: Target;
  private readonly tree: Tree;
  private readonly adopted: boolean;
  private readonly neighbours: Map<string, string>;

  /** `neighbours` has the server folders of the repo's other apps, by their folders in the repo. */
  constructor(server: Server, target: Target, tree: Tree, neighbours: Map<string, string>, folder?: string) {
    this.neighbours = neighbours;
    this.server = server;
    this.target = target;
    this.tree = tree;
    this.folder = folder ?? server.path('apps', target.app);
    this.adopted = this.folder !== server.path('apps', target.app);
    this.copies = server.path('copies', target.app);
    const owner = target.previewOf ? `${target.app}-${digest(target.branch, 6)}` : toLabel(repoName(target.repo));
    this.shared = this.adopted
      ? posix.join(this.folder, posix.relative(`/${target.folder}`, '/'))
      : server.path('shared', owner);
  }

  place(path: string, written = false): string {
    const real = this.tree.resolve(path);
    if (real.startsWith('/')) return real;
    if (isWithin(real, this.target.folder))
      return posix.join(this.folder, posix.relative(`/${this.target.folder}`, `/${real}`));
    const hasContent = this.tree.under(real).some(([name]) => !/(^|\/)(\.git\w+|\.keep|README[^/]*)$/i.test(name));
    const copied = this.tree.kind(real) === 'file' || (hasContent && !written);
    const holdsApps = [...this.neighbours.keys()].some((folder) => isWithin(folder, real));
    const next = copied && !holdsApps ? undefined : this.nextDoor(real);
    return next ?? posix.join(copied && !this.adopted ? this.copies : this.shared, real);
  }

  /** Where a path is that leads into another app's folder, or to the folder of all apps, as a backup's mounts do. */
  private nextDoor(real: string): string | undefined {
    const folders = [...this.neighbours].sort(([a], [b]) => b.length - a.length);
    const [inRepo, onServer] = folders.find(([folder]) => isWithin(real, folder)) ?? [];
    if (inRepo && onServer) return posix.join(onServer, posix.relative(inRepo, real));
    const beside = folders.some(([folder]) => posix.dirname(folder) === real);
    return beside && !this.adopted ? this.server.path('apps') : undefined;
  }

  /** `place`, knowing which paths the model's containers write to. */
  placer(model: Model): (path: string) => string {
    const mounts = Object.values(model.services).flatMap((service) => service.volumes ?? []);
    const written = mounts.filter((mount) => mount.type === 'bind' && !mount.read_only).map((mount) => mount.source);
    return (path) => this.place(path, written.includes(path));
  }

  /** The tracked files of the app's folder and of these mounted paths. */
  manifest(mounted: string[], place: (path: string) => string): Manifest {
    const manifest: Manifest = {};
    for (const path of [this.target.folder, ...mounted]) {
      const [real, base] = [this.tree.resolve(path), place(path)];
      // The app's folder has brought these along.
      if (path !== this.target.folder && isWithin(real, this.target.folder)) continue;
      // Those files are the other app's to write.
      if (!isWithin(real, this.target.folder) && base === this.nextDoor(real)) continue;
      const prefix = real === '.' ? `${base}/` : base;
      const cut = real === '.' ? 0 : real.length;
      for (const [name, { oid, mode }] of this.tree.under(real))
        manifest[prefix + name.slice(cut)] = { oid, mode: MODES[mode] ?? '644' };
    }
    return manifest;
  }

  /** The commit, over the untracked files on the server. A file that an earlier commit left there does not count. */
  files(live: Manifest): AppFiles {
    const { tree } = this;
    const read = async (paths: string[]): Promise<(Buffer | undefined)[]> => {
      const entries = paths.map((path) => tree.entries.get(tree.resolve(path)));
      const untracked = paths.filter((_path, index) => !entries[index]).map((path) => this.place(path));
      const readTracked = async (): Promise<(Buffer | undefined)[]> => {
        const blob = tree.reader(entries.filter((entry) => !!entry));
        const contents: (Buffer | undefined)[] = [];
        for (const entry of entries) contents.push(entry && (await blob(entry.oid)));
        return contents;
      };
      const [tracked, found] = await Promise.all([
        readTracked(),
        untracked.length > 0 ? readFiles(this.server, this.folder, untracked) : [],
      ]);
      const byHand = found.map((content, index) =>
        content && blobId(content) !== live[untracked[index] ?? '']?.oid ? content : undefined,
      );
      return tracked.map((content) => content ?? byHand.shift());
    };
    return {
      read,
      namesIn: (folder) =>
        tree
          .under(folder)
          .filter(([name]) => posix.dirname(name) === folder)
          .map(([name]) => posix.basename(name)),
      exists: (path) => !!tree.kind(path),
      realPath: (path) => tree.resolve(path),
    };
  }
}
