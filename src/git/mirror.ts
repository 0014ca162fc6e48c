import { existsSync, mkdirSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { DavitError } from '../errors/failure.js';
import { digest } from '../names/digest.js';
import { toLabel } from '../names/label.js';
import { run } from '../server/run.js';
import { waitForLock } from '../store/lock.js';
import { type Branches, gitFor, listBranches, pathSegments, type Remote, unreachableRepo } from './remote.js';

export interface TreeEntry {
  mode: string;
  oid: string;
  size: number;
}

export interface MirrorOptions {
  dataDir: string;
  timeoutMs: number;
  signal?: AbortSignal;
}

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

  async subject(commit: string): Promise<string> {
    return (await this.read(['log', '-1', '--format=%s', commit])).toString().trim().slice(0, 200);
  }

  async list(commit: string): Promise<[string, TreeEntry][]> {
    const listing = (await this.read(['ls-tree', '-rlz', commit])).toString();
    return [...listing.matchAll(/(\d+) \w+ (\w+) +(\S+)\t([^\0]+)\0/g)].map(
      ([, mode = '', oid = '', size, path = '']) => {
        // Git stores such names if asked to, and would refuse to check them out.
        if (/(^|\/)(\.\.?|\.git|)(\/|$)/i.test(path))
          throw new DavitError(`The commit holds the unsafe path "${path}". Remove it.`);
        return [path, { mode, oid, size: Number(size) || 0 }];
      },
    );
  }

  /** The contents of small blobs, in one call. */
  async blobs(oids: string[]): Promise<Buffer[]> {
    const output = await this.read(['cat-file', '--batch'], `${oids.join('\n')}\n`);
    let offset = 0;
    return oids.map(() => {
      const start = output.indexOf('\n', offset) + 1;
      const size = Number(output.toString('latin1', offset, start).split(' ')[2]);
      offset = start + size + 1;
      return output.subarray(start, start + size);
    });
  }

  largeBlob(oid: string): Promise<Buffer> {
    return gitFor(this.remote, this.folder, this.options.timeoutMs).binaryCatFile(['blob', oid]);
  }

  /** Local plumbing, with binary output and input. */
  async read(args: string[], input?: string): Promise<Buffer> {
    const { code, stdout, stderr } = await run(['git', '--git-dir', this.folder, ...args], {
      input,
      env: { PATH: process.env.PATH },
    });
    if (code !== 0) throw new DavitError(`git ${args[0]} failed in ${this.folder}: ${stderr}`);
    return stdout;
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
