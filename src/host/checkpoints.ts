import { DavitError } from '../errors/failure.js';
import type { Host } from './host.js';
import { readStateFiles } from './state-files.js';

const FORMAT = 2;
/** The `release` of a checkpoint that was taken while the app was not deployed. */
export const NO_RELEASE = 0;

/** A volume, folder or file that holds an app's data. */
export interface DataMount {
  type: 'volume' | 'bind';
  /** A volume's name, or a path on the server. */
  source: string;
  /** What people call it, which is the same on every server. */
  name: string;
  /** Paths inside it that are neither copied nor put back. */
  skip: string[];
  isFile?: boolean;
  /** Where a container had it. */
  target?: string;
}

/** A consistent copy of some of an app's data, on its server. */
export interface Checkpoint {
  /** Of its snapshot in `<root>/checkpoints/<app>`. */
  id: string;
  /** The snapshot that has the folders which its own leaves out as unchanged. Since format 2. */
  base?: string;
  at: number;
  /** The kept release that was live, and its commit. */
  release: number;
  commit: string;
  /** The release that took it. */
  attempt: string;
  /** `replaced`: the data as `release` left it. `midway`: after a part of the next one. `failed`: what that one left. */
  stage: 'replaced' | 'midway' | 'failed';
  /** No request could change the data from then on, until the release let them through. */
  held?: boolean;
  /** Its release failed, and it was not put back. */
  unused?: boolean;
  /** Other data was put in its place, so it may be the only copy of its last writes. */
  displaced?: boolean;
  mounts: DataMount[];
  bytes: number;
}

/** `<root>/state/<app>/checkpoints.json`. */
export interface CheckpointList {
  format: number;
  app: string;
  /** What they take together. */
  diskBytes: number;
  /** Newest first. */
  checkpoints: Checkpoint[];
}

/** Of one app, or of all. */
export async function readCheckpointLists({ server }: Host, app?: string): Promise<CheckpointList[]> {
  const files = await readStateFiles(server, { 'checkpoints.json': 'checkpoints' }, app);
  const lists = files.map(({ content }) => content as CheckpointList);
  const newer = lists.find(({ format }) => format > FORMAT);
  if (newer)
    throw new DavitError(
      `${server.path('state', newer.app, 'checkpoints.json')} was written by a newer davit. Upgrade davit.`,
    );
  return lists;
}

export async function readCheckpoints(host: Host, app: string): Promise<CheckpointList> {
  return (await readCheckpointLists(host, app))[0] ?? { format: FORMAT, app, diskBytes: 0, checkpoints: [] };
}

export function saveCheckpoints({ server, records }: Host, list: CheckpointList): Promise<void> {
  return server.writeFile(
    records.path(list.app, 'checkpoints.json'),
    `${JSON.stringify({ ...list, format: FORMAT })}\n`,
  );
}

export function copyId({ id }: { id: string }): string {
  return id.slice(0, 8);
}

export function snapshotsOf(checkpoints: Checkpoint[]): string[] {
  return checkpoints.flatMap(({ id, base }) => (base ? [id, base] : id));
}
