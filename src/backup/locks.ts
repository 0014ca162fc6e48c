import { type DataHelper, helperFailure, helperHostname } from '../data/helper.js';
import { Outage } from '../errors/failure.js';
import { observe } from '../host/observe.js';
import { LABEL, removeContainer } from '../server/containers.js';

/** restic's exit code for a repository that is locked. */
const LOCKED = 11;

/** Another machine holds the repository. restic counts its lock as stale after half an hour of silence. */
export class RepositoryLocked extends Outage {}

/** A server has one backup at a time, so any other helper that can hold a lock was left by a davit that died. */
async function endLeftHelpers({ server, container }: DataHelper): Promise<void> {
  const helpers = await observe(server, { label: [`${LABEL.root}=${server.profile.root}`, LABEL.locking] });
  for (const { id } of helpers) if (id !== container) await removeContainer(server, id);
}

async function listLocks(helper: DataHelper): Promise<string[]> {
  const listed = await helper.run('The repository’s locks cannot be listed', ['briefly', 'list', '--no-lock', 'locks']);
  return listed.match(/^[\da-f]{64}$/gm) ?? [];
}

async function isOwnExclusiveLock(helper: DataHelper, id: string): Promise<boolean> {
  const { code, output } = await helper.try(['briefly', 'cat', '--no-lock', 'lock', id]);
  const lock = code === 0 && /^\{.*^\}/ms.exec(output)?.[0];
  const { exclusive, hostname } = JSON.parse(lock || '{}');
  return exclusive === true && hostname === helperHostname(helper.server);
}

/** Removes the locks whose process has gone, as by a power cut, and waits for a while if a living one is in the way. */
export async function clearStaleLocks(helper: DataHelper): Promise<void> {
  const locks = await listLocks(helper);
  if (locks.length === 0) return;
  await endLeftHelpers(helper);
  // restic tells a dead process by its ID, which another may have in a new helper. Beside an exclusive lock, no other can be in use.
  let isOnlyOurs = false;
  for (const id of locks) isOnlyOurs ||= await isOwnExclusiveLock(helper, id);
  await helper.run('A stale lock could not be removed', ['there', 'unlock', ...(isOnlyOurs ? ['--remove-all'] : [])]);
  if ((await listLocks(helper)).length === 0) return;
  // Unlike a listing, this takes a lock as a backup does.
  const { code, output } = await helper.try(['there', 'cat', 'config']);
  if (code !== LOCKED) return;
  const { message } = helperFailure(`${helper.server.profile.backups.repository} is locked by another restic`, output);
  throw new RepositoryLocked(`${message}\nIf that has stopped, davit removes its lock once it is 30 minutes old.`);
}
