import { existsSync, mkdirSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { DavitError } from '../errors/failure.js';
import { digest } from '../names/digest.js';
import { toLabel } from '../names/label.js';
import { favourSpeed } from '../package/pace.js';
import { waitForLock } from '../store/lock.js';
import { type PlumbingOptions, plumbing } from './plumbing.js';
import { Recent } from './recent.js';
import { type Branches, gitFor, listBranches, pathSegments, type Remote, unreachableRepo } from './remote.js';
import { type Tag, tagsIn } from './tags.js';

export interface TreeEntry {
  mode: string;
  oid: string;
  size: number;
  /** For a file in Git LFS: names its version, both before and after `oid` turns from the pointer to the content. */
  lfs?: string;
}

export interface MirrorOptions {
  dataDir: string;
  timeoutMs: number;
  signal?: AbortSignal;
}

const SMALL_BLOB_BYTES = 16_384;
/** Some two thousand files. */
const LONG_LISTING = 160_000;
const FEW_BLOBS = 8;
const listings = new Recent<[string, TreeEntry][]>(2, 10_000);
/** Such as Compose files and Dockerfiles, which most pushes leave as they are. */
const smallBlobs = new Recent<Buffer>(64, 3_600_000);

/** A bare copy of one repo. It never drops a commit, so a release can be restored after a force push. */
export class Mirror {
  readonly remote: Remote;
  readonly options: MirrorOptions;
  readonly folder: string;

  constructor(remote: Remote, options: MirrorOptions) {
    this.remote = remote;
    this.options = options;
    this.folder = join(
      options.dataDir,
      'mirrors',
      `${toLabel(pathSegments(remote.url).at(-1) ?? '')}-${digest(remote.url, 8)}.git`,
    );
  }

  /** Brings every branch up to date, and says where they are. */
  async fetch(needDefault: boolean): Promise<Branches> {
    const { timeoutMs, signal } = this.options;
    const [listed, heads] = await Promise.all([
      needDefault ? listBranches(this.remote, timeoutMs, signal) : undefined,
      this.fetchRefs(['+refs/heads/*:refs/heads/*']).then(() => this.heads()),
    ]);
    return { heads, default: listed?.default };
  }

  /** Fetches only if the commit is not here yet. */
  async ensure(commit: string): Promise<void> {
    for (const refs of ['+refs/heads/*:refs/heads/*', `+${commit}:refs/davit/${commit}`]) {
      if (
        existsSync(this.folder) &&
        (await this.read(['cat-file', '-e', commit]).then(
          () => true,
          () => false,
        ))
      )
        return;
      await this.fetchRefs([refs]);
    }
  }

  /** Tags matter only to sources that follow them and builds that read the history, so no other fetch waits for them. */
  fetchTags(): Promise<void> {
    return this.fetchRefs(['+refs/tags/*:refs/tags/*']);
  }

  /** As last fetched. */
  async tags(): Promise<Tag[]> {
    const format = '%(objectname) %(refname)%(if)%(*objectname)%(then)%0a%(*objectname) %(refname)^{}%(end)';
    return tagsIn((await this.read(['for-each-ref', `--format=${format}`, 'refs/tags'])).toString());
  }

  /** The settings in a file of git's config format, or none if the commit has no such file. */
  async settings(commit: string, path: string): Promise<Map<string, string>> {
    const listing = await this.read(['config', '-z', '--blob', `${commit}:${path}`, '--list']).catch(() => '');
    const lines = listing.toString().split('\0');
    return new Map(lines.map((line) => line.split('\n') as [string, string]));
  }

  async subject(commit: string): Promise<string> {
    return (await this.read(['log', '-1', '--format=%s', commit])).toString().trim().slice(0, 200);
  }

  /** The entries are the caller's to change. */
  async list(commit: string): Promise<[string, TreeEntry][]> {
    const key = `${this.folder} ${commit}`;
    // A name may move, and a mirror that was deleted has to be fetched again.
    const isFixed = /^[\da-f]{40,}$/.test(commit) && existsSync(join(this.folder, 'objects'));
    const listing = (isFixed && listings.get(key)) || listings.set(key, await this.readListing(commit));
    return listing.map(([path, entry]) => [path, { ...entry }]);
  }

  /** The contents of small blobs, in one call. */
  async blobs(oids: string[]): Promise<Buffer[]> {
    const known = oids.flatMap((oid) => smallBlobs.get(`${this.folder} ${oid}`) ?? []);
    if (known.length === oids.length) return known;
    const output = await this.read(['cat-file', '--batch'], `${oids.join('\n')}\n`);
    let offset = 0;
    return oids.map((oid) => {
      const start = output.indexOf('\n', offset) + 1;
      const size = Number(output.toString('latin1', offset, start).split(' ')[2]);
      offset = start + size + 1;
      const content = output.subarray(start, start + size);
      const isWorthKeeping = oids.length <= FEW_BLOBS && size <= SMALL_BLOB_BYTES;
      return isWorthKeeping ? smallBlobs.set(`${this.folder} ${oid}`, Buffer.from(content)) : content;
    });
  }

  largeBlob(oid: string): Promise<Buffer> {
    return gitFor(this.remote, this.folder, this.options.timeoutMs).binaryCatFile(['blob', oid]);
  }

  /** Local plumbing, with binary output and input. */
  read(args: string[], input?: string, options?: PlumbingOptions): Promise<Buffer> {
    return plumbing(this.folder, args, { ...options, input });
  }

  /** Runs `work` while nothing else, in any process, changes the mirror's refs. */
  async alone<T>(work: () => Promise<T>): Promise<T> {
    const release = await waitForLock(`${this.folder}.lock`, this.options.signal);
    return work().finally(release);
  }

  private async readListing(commit: string): Promise<[string, TreeEntry][]> {
    const listing = (await this.read(['ls-tree', '-rlz', commit])).toString();
    if (listing.length > LONG_LISTING) favourSpeed();
    return [...listing.matchAll(/(\d+) \w+ (\w+) +(\S+)\t([^\0]+)\0/g)].map(
      ([, mode = '', oid = '', size, path = '']) => {
        // Git stores such names if asked to, and would refuse to check them out.
        if (/(^|\/)(\.\.?|\.git|)(\/|$)/i.test(path))
          throw new DavitError(`The commit holds the unsafe path "${path}". Remove it.`);
        return [path, { mode, oid, size: Number(size) || 0 }];
      },
    );
  }

  private async heads(): Promise<Record<string, string>> {
    const listing = (
      await this.read(['for-each-ref', '--format=%(refname:lstrip=2) %(objectname)', 'refs/heads'])
    ).toString();
    return Object.fromEntries(
      listing
        .split('\n')
        .filter(Boolean)
        .map((line) => line.split(' ')),
    );
  }

  private async fetchRefs(refs: string[]): Promise<void> {
    mkdirSync(this.folder, { recursive: true });
    const release = await waitForLock(`${this.folder}.lock`, this.options.signal);
    try {
      const git = gitFor(this.remote, this.folder, this.options.timeoutMs, this.options.signal);
      if (!existsSync(join(this.folder, 'objects'))) await git.init(true);
      this.clearStaleLocks();
      // With --progress a slow fetch is never silent; simple-git also waits 50 ms after a command that prints nothing.
      const flags = ['--prune', '--no-tags', '--progress', '--verbose', '--no-recurse-submodules'];
      await git.raw(['-c', 'gc.pruneExpire=never', 'fetch', ...flags, '--', this.remote.url, ...refs]);
    } catch (error) {
      throw unreachableRepo(this.remote, error);
    } finally {
      release();
    }
  }

  /** A git that was killed leaves these behind, and they would block every later fetch. */
  private clearStaleLocks(): void {
    const refs = readdirSync(join(this.folder, 'refs'), { recursive: true, encoding: 'utf8' }).map((name) =>
      join('refs', name),
    );
    for (const name of ['packed-refs.lock', ...refs.filter((each) => each.endsWith('.lock'))])
      rmSync(join(this.folder, name), { force: true });
  }
}
