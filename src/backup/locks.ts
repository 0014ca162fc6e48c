import { type DataHelper, helperFailure } from '../data/helper.js';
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

async function hasLocks(helper: DataHelper): Promise<boolean> {
  const listed = await helper.run('The repository’s locks cannot be listed', ['briefly', 'list', '--no-lock', 'locks']);
  return /^[\da-f]{64}$/m.test(listed);
}

/** Removes the locks whose process has gone, as by a power cut, and waits for a while if a living one is in the way. */
export async function clearStaleLocks(helper: DataHelper): Promise<void> {
  // restic tells a dead process of this server by its ID, which in a new helper may be that of the very call that asks.
  for (let tries = 0; tries < 3; tries++) {
    if (!(await hasLocks(helper))) return;
    await endLeftHelpers(helper);
    await helper.run('A stale lock could not be removed', ['there', 'unlock']);
  }
  // Unlike a listing, this takes a lock as a backup does.
  const { code, output } = await helper.try(['there', 'cat', 'config']);
  if (code !== LOCKED) return;
  const { message } = helperFailure(`${helper.server.profile.backups.repository} is locked by another restic`, output);
  throw new RepositoryLocked(`${message}\nIf that has stopped, davit removes its lock once it is 30 minutes old.`);
}
