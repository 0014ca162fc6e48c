import { Copier } from '../data/copier.js';
import { type DataHelper, helperFailure } from '../data/helper.js';
import { DavitError } from '../errors/failure.js';
import { formatBytes } from '../formats/size.js';
import type { DataMount } from '../host/checkpoints.js';
import type { AppRecord } from '../host/record.js';
import type { Server } from '../server/server.js';
import { type Access, accessTo, NO_BUCKET } from './repository.js';

/** restic's exit codes, and that of `timeout`. */
export const EXIT = { noRepository: 10, wrongPassword: 12, timedOut: 143 };
/** Less than this is noise, whatever share it is. */
const TELLING_BYTES = 50_000;

/** In place of an app's name: the proxy's certificates, and the agent's config. */
export const SERVER_PART = '.server';
export const CONTENTS_FILE = '/data/davit.json';
export const CONTENTS_FORMAT = 1;

/** `davit.json`, in each backup. */
export interface Contents {
  format: number;
  root: string;
  record: AppRecord;
  /** Copied while their writers were frozen. */
  frozen: DataMount[];
  /** In a snapshot of their own. */
  live: DataMount[];
}

interface Listed {
  id: string;
  time: string;
  hostname: string;
  tags?: string[];
  summary?: { total_bytes_processed?: number };
}

export interface Backup {
  id: string;
  app: string;
  profile: string;
  at: number;
  commit: string;
  bytes: number;
  /** The snapshot of the mounts that were read while in use. */
  live?: string;
  liveBytes: number;
  /** It has no volume or writable mount. */
  stateless: boolean;
  /** Why it may not be what it should be. */
  doubt?: string;
}

export interface Catalog {
  /** Newest first. */
  backups: Backup[];
  /** Parts of a backup that was never finished. */
  strays: Pick<Backup, 'id' | 'app' | 'profile'>[];
}

/** restic's options that make a snapshot one of davit's. */
export function marksOf(profile: string, tags: Record<string, string | boolean | undefined>): string[] {
  const written = Object.entries(tags).flatMap(([key, value]) =>
    value ? (value === true ? key : `${key}=${value}`) : [],
  );
  return [`--host=${profile}`, ...['davit', ...written].map((tag) => `--tag=${tag}`)];
}

export function shrinkage(bytes: number, earlier?: Pick<Backup, 'bytes'>): string | undefined {
  return earlier && bytes < earlier.bytes / 2 && earlier.bytes - bytes > TELLING_BYTES
    ? `it has ${formatBytes(bytes)}, where the one before had ${formatBytes(earlier.bytes)}`
    : undefined;
}

export const DOUBTS = { incomplete: 'some files could not be read', empty: 'its volumes and mounts are empty' };

export function toCatalog(listed: Listed[]): Catalog {
  const tag = ({ tags = [] }: Listed, key: string): string | undefined =>
    tags.find((each) => each.startsWith(`${key}=`))?.slice(key.length + 1);
  const bytesOf = (snapshot?: Listed): number => snapshot?.summary?.total_bytes_processed ?? 0;
  const backups: Backup[] = [];
  const sorted = listed.toSorted((a, b) => Date.parse(a.time) - Date.parse(b.time));
  for (const snapshot of sorted.filter((each) => tag(each, 'app') && !each.tags?.includes('part'))) {
    const { id, time, hostname: profile, tags = [] } = snapshot;
    const [app = '', commit = '', live] = ['app', 'commit', 'live'].map((key) => tag(snapshot, key));
    const part = listed.find((each) => each.id === live);
    const bytes = bytesOf(snapshot) + bytesOf(part);
    const earlier = backups.find((each) => each.app === app && each.profile === profile);
    const marked = Object.entries(DOUBTS).find(([key]) => tags.includes(key))?.[1];
    const doubt = live && !part ? 'a part of it is gone' : (marked ?? shrinkage(bytes, earlier));
    backups.unshift({
      id,
      app,
      profile,
      at: Date.parse(time),
      commit,
      bytes,
      live,
      liveBytes: bytesOf(part),
      stateless: tags.includes('stateless'),
      doubt,
    });
  }
  const strays = listed.filter(({ id, tags }) => tags?.includes('part') && !backups.some(({ live }) => live === id));
  return {
    backups,
    strays: strays.map((each) => ({ id: each.id, app: tag(each, 'app') ?? '', profile: each.hostname })),
  };
}

/** None where the repository has not been made yet. */
export async function readCatalog(helper: DataHelper): Promise<Catalog | undefined> {
  const { name, backups } = helper.server.profile;
  const { code, output } = await helper.try(['briefly', 'snapshots', '--json', '--no-lock', '--tag=davit']);
  if (code === 0) return toCatalog(JSON.parse(output.split('\n').findLast((line) => line.startsWith('[')) ?? '[]'));
  // restic makes the bucket with the repository.
  if (code === EXIT.noRepository || output.includes(NO_BUCKET)) return undefined;
  if (code === EXIT.wrongPassword)
    throw new DavitError(
      `The password does not open ${backups.repository}. Correct backups.password in profiles/${name}.yaml.`,
    );
  const timedOut = code === EXIT.timedOut || output.includes('signal terminated received');
  const what = `${backups.repository} ${timedOut ? 'does not answer' : 'cannot be read'}`;
  throw new DavitError(
    `${helperFailure(what, output).message}\nCheck backups in profiles/${name}.yaml, and that ${name} reaches it.`,
  );
}

export async function readContents(helper: DataHelper, { id }: Backup): Promise<Contents> {
  const output = await helper.run(`The backup ${id.slice(0, 8)} cannot be read`, [
    'there',
    'dump',
    '--quiet',
    '--no-lock',
    id,
    CONTENTS_FILE,
  ]);
  const contents: Contents = JSON.parse(output.slice(output.indexOf('{"format"')));
  if (contents.format > CONTENTS_FORMAT) throw new DavitError('That backup was made by a newer davit. Upgrade davit.');
  return contents;
}

/** Looks into a server's repository, and changes nothing. It gives none where there is no repository yet. */
export async function withCatalog<T>(
  server: Server,
  look: (catalog: Catalog, helper: DataHelper, access: Access) => Promise<T> | T,
): Promise<T | undefined> {
  const access = await accessTo(server);
  if (!access) return undefined;
  const { helper } = await Copier.open(
    server,
    SERVER_PART,
    { mounts: [], looksOnly: true, extra: access.extra },
    access.library,
  );
  try {
    const catalog = await readCatalog(helper);
    return catalog && (await look(catalog, helper, access));
  } finally {
    await helper.close();
  }
}

/** Those of this profile, newest first. Several may share a repository. */
export async function listBackups(server: Server): Promise<Backup[]> {
  return (
    (await withCatalog(server, ({ backups }) => backups.filter(({ profile }) => profile === server.profile.name))) ?? []
  );
}
