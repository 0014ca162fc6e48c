import { DavitError, Outage } from '../errors/failure.js';
import { download, storedContent } from './lfs-download.js';
import { findPointers, type Pointer } from './lfs-pointers.js';
import type { Mirror, TreeEntry } from './mirror.js';

const FILTERS = /^lfs\.fetch(in|ex)clude$/;
const ENDPOINTS = /^(lfs\.url|lfs\.gitprotocol|remote\.origin\.lfsurl)$/;
/** Files pass through memory, so a larger one that nothing uses is not worth the risk. */
const SPARE_BYTES = 100 * 1024 * 1024;

/** The Git LFS files of one commit of one repo. Content is fetched when an app needs it, and then stays in the mirror. */
export class LfsFiles {
  readonly mirror: Mirror;
  private readonly commit: string;
  private readonly prefix: string;
  /** Those whose entries still hold the pointer. */
  private readonly waiting: Set<Pointer>;
  private readonly failures = new Map<Pointer, DavitError>();

  private constructor(mirror: Mirror, commit: string, prefix: string, pointers: Pointer[]) {
    this.mirror = mirror;
    this.commit = commit;
    this.prefix = prefix;
    this.waiting = new Set(pointers);
  }

  /** Needs no network and no git-lfs. `prefix` is where the repo lies in the tree. */
  static async find(
    mirror: Mirror,
    commit: string,
    listing: [string, TreeEntry][],
    prefix: string,
  ): Promise<LfsFiles | undefined> {
    const pointers = await findPointers(mirror, commit, listing);
    if (pointers.length === 0) return undefined;
    // .lfsconfig decides whether a file arrives, so a change to it is a change to the file.
    const settings = listing.find(([path]) => path === '.lfsconfig')?.[1].oid ?? '';
    for (const { entry, sha256 } of pointers) entry.lfs = sha256 + settings;
    return new LfsFiles(mirror, commit, prefix, pointers);
  }

  /** Points these entries at their content, and returns those that it changed. Only a `needed` one can make it throw. */
  async provide(needed: Set<TreeEntry>, spare: Set<TreeEntry>, trusted: boolean): Promise<TreeEntry[]> {
    const musts = [...this.waiting].filter(({ entry }) => needed.has(entry));
    const extras = [...this.waiting].filter(
      ({ entry, size }) => !needed.has(entry) && spare.has(entry) && size <= SPARE_BYTES,
    );
    // Apart, so that a spare file's failure is never taken for that of a needed one.
    const found = await this.obtain(musts, trusted);
    for (const pointer of musts) this.refuseIfFailed(pointer);
    const all = [...found, ...(await this.obtain(extras, trusted))];
    for (const [pointer, content] of all) {
      Object.assign(pointer.entry, content);
      this.waiting.delete(pointer);
    }
    return all.map(([{ entry }]) => entry);
  }

  private async obtain(pointers: Pointer[], trusted: boolean): Promise<[Pointer, Pick<TreeEntry, 'oid' | 'size'>][]> {
    if (pointers.length === 0) return [];
    let stored = await storedContent(this.mirror);
    const absent = pointers.filter((pointer) => !stored.has(pointer.sha256) && !this.failures.has(pointer));
    if (absent.length > 0) {
      const failure = await this.fetch(absent, trusted);
      stored = await storedContent(this.mirror);
      // With no failure, .lfsconfig excludes what is left, and a clone has those pointers too.
      for (const pointer of absent) if (failure && !stored.has(pointer.sha256)) this.failures.set(pointer, failure);
    }
    return pointers.flatMap((pointer) => {
      const content = stored.get(pointer.sha256);
      return content ? [[pointer, content]] : [];
    });
  }

  private async fetch(pointers: Pointer[], trusted: boolean): Promise<DavitError | undefined> {
    const settings = [...(await this.mirror.settings(this.commit, '.lfsconfig'))];
    // An address of the repo's choice could be on the agent's disk or network.
    const wishes = settings.filter(([key]) => FILTERS.test(key) || (trusted && ENDPOINTS.test(key)));
    const failure = await download(this.mirror, pointers, wishes);
    if (failure && !trusted && settings.some(([key]) => ENDPOINTS.test(key)))
      failure.message +=
        ' The address in .lfsconfig counts only if the source says trusted: true, and never in a preview.';
    return failure;
  }

  private refuseIfFailed(pointer: Pointer): void {
    const failure = this.failures.get(pointer);
    if (!failure) return;
    const message = `${this.prefix}${pointer.path} is in Git LFS. ${failure.message}`;
    throw failure instanceof Outage ? new Outage(message) : new DavitError(message);
  }
}
