import { existsSync } from 'node:fs';
import { rm, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { DavitError, Outage } from '../errors/failure.js';
import { mask } from '../errors/mask.js';
import { run, TimedOut } from '../server/run.js';
import { waitForLock } from '../store/lock.js';
import type { Pointer } from './lfs-pointers.js';
import type { Mirror, TreeEntry } from './mirror.js';
import { IDENTITY, plumbing } from './plumbing.js';
import { credentials, environmentFor, type Remote, unreachableRepo } from './remote.js';

/** Each is named after a SHA-256, and leads to the blob with that content. */
const REFS = 'refs/davit/lfs';

/** The LFS content that the mirror holds, by its SHA-256. */
export async function storedContent(mirror: Mirror): Promise<Map<string, Pick<TreeEntry, 'oid' | 'size'>>> {
  const listing = await mirror.read(['for-each-ref', '--format=%(refname:lstrip=3) %(objectname) %(objectsize)', REFS]);
  const rows = [...listing.toString().matchAll(/^(\w+) (\w+) (\d+)$/gm)];
  return new Map(rows.map(([, sha256 = '', oid = '', size]) => [sha256, { oid, size: Number(size) }]));
}

function environment({ remote, options }: Mirror, wishes: [string, string][]): NodeJS.ProcessEnv {
  return {
    ...environmentFor(remote, options.timeoutMs),
    DAVIT_REFUSED: 'refused',
    ...credentials(remote, [
      ['remote.origin.url', remote.url],
      // The default, whatever the user's own settings say.
      ['lfs.storage', 'lfs'],
      // The queue tries again, and does not hold up other work meanwhile.
      ['lfs.transfer.maxretries', '1'],
      ['lfs.ssh.retries', '0'],
      ...wishes,
    ]),
  };
}

function explain(remote: Remote, said: string): DavitError {
  if (/'lfs' is not a git command/.test(said)) {
    return new DavitError(
      'git-lfs is not installed where davit runs. Install it (`apt install git-lfs`), then run `davit deploy`.',
    );
  }
  if (/\[(404|410)\]|object not found|missing object|does not exist/i.test(said)) {
    return new DavitError(
      `${remote.url} does not have the content. Turn LFS on at the forge, run \`git lfs push --all origin\`, then \`davit deploy\`.`,
    );
  }
  const refused = /Authorization error|Authentication required|credentials for .* not found/i.test(said);
  const cause = said.split('\n').filter((line) => !/^(fetch|error|info): /.test(line))[0] ?? said;
  return unreachableRepo(remote, refused ? 'Authentication failed' : cause);
}

/** A repo with one commit of just these pointers. It has no HEAD, from which git-lfs would take a .lfsconfig. */
async function commitPointers(mirror: Mirror, scratch: string, pointers: Pointer[]): Promise<string> {
  const git = async (args: string[], input?: string): Promise<string> =>
    (await plumbing(scratch, args, { input, env: IDENTITY })).toString().trim();
  await git(['init', '--bare', '--template=']);
  await writeFile(join(scratch, 'objects/info/alternates'), resolve(mirror.folder, 'objects'));
  const index = pointers.map(({ path, entry }) => `100644 ${entry.oid}\t${path}\0`);
  await git(['update-index', '-z', '--index-info'], index.join(''));
  const tree = await git(['write-tree']);
  await rm(join(scratch, 'index'));
  return git(['commit-tree', '-m', 'Pointers', tree]);
}

async function fetchInto(
  scratch: string,
  mirror: Mirror,
  pointers: Pointer[],
  wishes: [string, string][],
): Promise<DavitError | undefined> {
  const { timeoutMs, signal } = mirror.options;
  const commit = await commitPointers(mirror, scratch, pointers);
  const env = environment(mirror, wishes);
  try {
    const { code, stderr } = await run(['git', 'lfs', 'fetch', 'origin', commit], {
      cwd: scratch,
      env,
      timeoutMs,
      signal,
    });
    return code === 0 ? undefined : explain(mirror.remote, mask(stderr));
  } catch (error) {
    if (!(error instanceof TimedOut)) throw error;
    return new Outage(
      `${mirror.remote.url} did not send it in time. Check that the forge is up, or raise git_timeout.`,
    );
  }
}

async function store(scratch: string, mirror: Mirror, pointers: Pointer[]): Promise<void> {
  const fileOf = (sha256: string): string =>
    join(scratch, 'lfs/objects', sha256.slice(0, 2), sha256.slice(2, 4), sha256);
  const arrived = [...new Set(pointers.map(({ sha256 }) => sha256))].filter((sha256) => existsSync(fileOf(sha256)));
  if (arrived.length === 0) return;
  const paths = arrived.map((sha256) => `${fileOf(sha256)}\n`).join('');
  const written = await mirror.read(['hash-object', '-w', '--no-filters', '--stdin-paths'], paths, mirror.options);
  const oids = written.toString().split('\n');
  const updates = arrived.map((sha256, index) => `update ${REFS}/${sha256} ${oids[index]}\n`);
  await mirror.alone(() => mirror.read(['update-ref', '--stdin'], updates.join('')));
}

/** Adds to the mirror as much of the content as git-lfs can get, and returns why it failed, if it did. */
export async function download(
  mirror: Mirror,
  pointers: Pointer[],
  wishes: [string, string][],
): Promise<DavitError | undefined> {
  const scratch = resolve(`${mirror.folder}.lfs`);
  const clear = (): Promise<void> => rm(scratch, { recursive: true, force: true });
  const release = await waitForLock(`${scratch}.lock`, mirror.options.signal);
  try {
    await clear();
    // Whoever had the lock may have fetched the same.
    const stored = await storedContent(mirror);
    const absent = pointers.filter(({ sha256 }) => !stored.has(sha256));
    const failure = absent.length > 0 ? await fetchInto(scratch, mirror, absent, wishes) : undefined;
    await store(scratch, mirror, absent);
    return failure;
  } finally {
    await clear().finally(release);
  }
}
