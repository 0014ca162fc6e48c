import { posix } from 'node:path';
import { DavitError, Outage } from '../errors/failure.js';
import { digest } from '../names/digest.js';
import { isWithin } from '../names/path.js';
import { LfsFiles } from './lfs.js';
import { Mirror, type TreeEntry } from './mirror.js';

export const SYMLINK = '120000';
const SUBMODULE = '160000';
const BATCH_BYTES = 8 * 1024 * 1024;

function hostOf(url: string): string | undefined {
  return /^(?:\w+:\/\/)?(?:[^/@]+@)?([^/:]+)[:/]/.exec(url.startsWith('file:') ? '' : url)?.[1];
}

/** The repo itself, or one of its submodules. */
export interface RepoPart {
  mirror: Mirror;
  commit: string;
  /** From the top of the tree. */
  path: string;
  /** By their names in .gitmodules. */
  submodules: Map<string, RepoPart>;
}

async function findSubmodule(
  parent: Mirror,
  commit: string,
  path: string,
  trusted: boolean,
): Promise<{ name: string; mirror: Mirror } | undefined> {
  const settings = await parent.settings(commit, '.gitmodules');
  const key = [...settings].find(([name, value]) => name.endsWith('.path') && value === path)?.[0];
  const written = key && settings.get(key.replace(/path$/, 'url'));
  if (!written) return undefined;
  const [, origin = '', base = ''] = /^(\w+:\/\/[^/]*|[^/]+:|)(.*)$/.exec(parent.remote.url) ?? [];
  const url = /^\.\.?\//.test(written) ? origin + posix.join(base, written) : written;
  // The source's credentials can read other private repos, and a local path can read the agent's disk.
  if (!trusted && !/^https:\/\//.test(url) && posix.dirname(url) !== posix.dirname(parent.remote.url)) {
    throw new DavitError(
      `.gitmodules: ${path} must come from an https:// URL or the same owner, unless the source says trusted: true.`,
    );
  }
  const sameOwner = posix.dirname(url) === posix.dirname(parent.remote.url);
  const shareToken = sameOwner || (trusted && hostOf(url) === hostOf(parent.remote.url));
  const remote = { ...parent.remote, url, token: shareToken ? parent.remote.token : undefined };
  return { name: key.replace(/^submodule\.|\.path$/g, ''), mirror: new Mirror(remote, parent.options) };
}

/** The files of one commit, submodules included, read straight from the mirrors. */
export class Tree {
  readonly commit: string;
  readonly top: RepoPart;
  readonly entries = new Map<string, TreeEntry>();
  /** Submodules that could not be fetched. Only the apps that use them have to wait. */
  readonly missing = new Map<string, Outage>();
  /** The mirrors of the blobs that are not in the top one. */
  private readonly homes = new Map<string, Mirror>();
  private readonly lfs: LfsFiles[] = [];
  private readonly links = new Map<string, string>();
  /** Each folder, with every file below it. */
  private readonly folders = new Map<string, [string, TreeEntry][]>([['.', []]]);

  private constructor(mirror: Mirror, commit: string) {
    this.commit = commit;
    this.top = { mirror, commit, path: '.', submodules: new Map() };
  }

  static async load(mirror: Mirror, commit: string, trusted: boolean): Promise<Tree> {
    const tree = new Tree(mirror, commit);
    await tree.add(tree.top, trusted);
    tree.indexFolders();
    const links = tree.under('.').filter(([, entry]) => entry.mode === SYMLINK);
    const read = tree.reader(links.map(([, entry]) => entry));
    for (const [path, { oid }] of links) tree.links.set(path, (await read(oid)).toString());
    const both = [...tree.folders.keys()].find((folder) => tree.entries.has(folder));
    if (both) throw new DavitError(`The commit has both a file and a folder at "${both}". Remove one.`);
    return tree;
  }

  private indexFolders(): void {
    const listsByFolder = new Map<string, [string, TreeEntry][][]>([['.', [this.folders.get('.') ?? []]]]);
    const listsOf = (folder: string): [string, TreeEntry][][] => {
      const known = listsByFolder.get(folder);
      if (known) return known;
      const own: [string, TreeEntry][] = [];
      const lists = [own, ...listsOf(posix.dirname(folder))];
      this.folders.set(folder, own);
      listsByFolder.set(folder, lists);
      return lists;
    };
    for (const file of this.entries) for (const list of listsOf(posix.dirname(file[0]))) list.push(file);
  }

  /** The path with the tree's symlinks followed. It may lead out of the tree. */
  resolve(path: string): string {
    let done = '.';
    let rest = path.split('/');
    if (!isWithin(path, '.')) return path;
    if (this.links.size === 0) return posix.join(done, ...rest);
    for (let hops = 0; rest.length > 0; ) {
      const next = posix.join(done, rest.shift() ?? '');
      const link = this.links.get(next);
      if (link?.startsWith('/')) return posix.join(link, ...rest);
      if (link && ++hops > 40) throw new DavitError(`The symlink ${next} leads in a circle. Fix it in the repo.`);
      if (link) rest = [...link.split('/'), ...rest];
      else done = next;
    }
    return done;
  }

  kind(path: string): 'file' | 'folder' | undefined {
    const real = this.resolve(path);
    if (this.entries.has(real)) return 'file';
    return this.folders.has(real) ? 'folder' : undefined;
  }

  requireSubmodules(paths: string[]): void {
    const error = this.missingIn(paths)[0]?.[1];
    if (error) throw error;
  }

  /**
   * Gives the Git LFS files under `paths` their content, or throws why it cannot. Until then they read as pointers.
   * Those under `spare` come along if they can.
   */
  async requireLfs(paths: string[], trusted: boolean, spare: string[] = []): Promise<void> {
    if (this.lfs.length === 0) return;
    const entriesUnder = (all: string[]): Set<TreeEntry> =>
      new Set(this.withLinkTargets(all).flatMap((path) => this.under(path).map(([, entry]) => entry)));
    const [needed, welcome] = [entriesUnder(paths), entriesUnder(spare)];
    for (const files of this.lfs) {
      for (const { oid } of await files.provide(needed, welcome, trusted)) this.homes.set(oid, files.mirror);
    }
  }

  private missingIn(paths: string[]): [string, Outage][] {
    return [...this.missing].filter(([at]) => paths.some((path) => isWithin(at, path) || isWithin(path, at)));
  }

  allFolders(): string[] {
    return [...this.folders.keys()].sort();
  }

  under(path: string): [string, TreeEntry][] {
    const file = this.entries.get(path);
    return file ? [[path, file]] : [...(this.folders.get(path) ?? [])];
  }

  /** The paths, and wherever in the tree the symlinks under them lead. */
  withLinkTargets(paths: string[]): string[] {
    const all = new Set(paths.flatMap((path) => [path, this.resolve(path)]));
    for (const path of all) {
      for (const link of this.links.keys()) if (isWithin(link, path)) all.add(this.resolve(link));
    }
    return [...all].filter((path) => isWithin(path, '.'));
  }

  digestOf(paths: string[]): string {
    const all = this.withLinkTargets(paths);
    const files = all.map((path) => this.under(path).map(([name, { mode, oid, lfs }]) => [name, mode, lfs ?? oid]));
    return digest([...files, ...this.missingIn(all).map(([at]) => at)]);
  }

  async read(path: string): Promise<Buffer | undefined> {
    const entry = this.entries.get(this.resolve(path));
    return entry && this.reader([entry])(entry.oid);
  }

  /** Reads blobs that will be asked for in this order, many to a git call and few in memory. */
  reader(expected: TreeEntry[]): (oid: string) => Promise<Buffer> {
    const positions = new Map(expected.map(({ oid }, index): [string, number] => [oid, index]).reverse());
    let batch = new Map<string, Buffer | undefined>();
    let furthest = 0;
    return async (oid) => {
      const cached = batch.get(oid);
      if (cached) return cached;
      const mirror = this.homeOf(oid);
      const position = positions.get(oid) ?? -1;
      if (position < furthest || (expected[position]?.size ?? 0) > BATCH_BYTES) return mirror.largeBlob(oid);
      furthest = position;
      const oids: string[] = [];
      for (let bytes = 0, index = position; index < expected.length; index++) {
        const entry = expected[index] as TreeEntry;
        bytes += entry.size + 100;
        if (oids.length > 0 && (bytes > BATCH_BYTES || this.homeOf(entry.oid) !== mirror)) break;
        oids.push(entry.oid);
      }
      const contents = await mirror.blobs(oids);
      batch = new Map(oids.map((each, index) => [each, contents[index]]));
      return contents[0] as Buffer;
    };
  }

  private homeOf(oid: string): Mirror {
    return this.homes.get(oid) ?? this.top.mirror;
  }

  private async add(part: RepoPart, trusted: boolean): Promise<void> {
    const { mirror, commit } = part;
    const prefix = part.path === '.' ? '' : `${part.path}/`;
    const listing = await mirror.list(commit).catch(async () => {
      await mirror.ensure(commit);
      return mirror.list(commit);
    });
    const lfs = await LfsFiles.find(mirror, commit, listing, prefix);
    if (lfs) this.lfs.push(lfs);
    for (const [path, entry] of listing) {
      if (entry.mode !== SUBMODULE) {
        this.entries.set(prefix + path, entry);
        if (part !== this.top) this.homes.set(entry.oid, mirror);
        continue;
      }
      const found = await findSubmodule(mirror, commit, path, trusted);
      if (!found) continue;
      const submodule = { mirror: found.mirror, commit: entry.oid, path: prefix + path, submodules: new Map() };
      try {
        await this.add(submodule, trusted);
        part.submodules.set(found.name, submodule);
      } catch (error) {
        if (!(error instanceof Outage)) throw error;
        this.missing.set(submodule.path, error);
      }
    }
  }
}
