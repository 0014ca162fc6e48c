import { dataSchema } from '../config/schema/data.js';
import { type Copier, excludes, type Snapshot, snapshotIn } from '../data/copier.js';
import { thaw, whileFrozen } from '../data/freeze.js';
import { type DataHelper, helperFailure } from '../data/helper.js';
import { surveyMounts } from '../data/survey.js';
import { DavitError, messageOf } from '../errors/failure.js';
import { type DataMount, readCheckpoints, saveCheckpoints } from '../host/checkpoints.js';
import type { Host } from '../host/host.js';
import { journalFor } from '../host/journal.js';
import { observeProject } from '../host/observe.js';
import type { AppRecord } from '../host/record.js';
import { newAttempt } from '../plan/plan.js';
import type { Progress } from '../store/progress.js';
import { appDataOf } from './app-data.js';
import { type Backup, CONTENTS_FILE, CONTENTS_FORMAT, type Contents, DOUBTS, marksOf, shrinkage } from './catalog.js';
import { type BackupContext, inRepository } from './session.js';

const INCOMPLETE = 3;
const WRITE = '\nwrite() { printf %s "$2" >"$1"; }';

/** Reads mounts straight into the repository, while they are in use. */
export async function backUpLive(
  helper: DataHelper,
  options: string[],
  progress: Progress,
): Promise<Snapshot & { isWhole: boolean }> {
  const argv = ['followed', 'there', 'backup', '--json', '--group-by=host,tags', ...options, '/data'];
  const { code, output } = await helper.follow(argv, progress, 'Backing up', 0);
  if (code !== 0 && code !== INCOMPLETE) throw helperFailure('The backup failed', output);
  if (code === INCOMPLETE) progress.warn(helperFailure('Some files could not be read', output).message);
  return { ...snapshotIn(output), isWhole: code === 0 };
}

/** The journal has the next start thaw them, if this one is cut off. */
async function takeFrozen(host: Host, record: AppRecord, copier: Copier, mounts: DataMount[]): Promise<Snapshot> {
  const { app, project } = record;
  const paused = (await observeProject(host.server, project))
    .filter(({ state }) => state === 'paused')
    .map(({ id }) => id);
  await host.records.amend(journalFor('backup', app, newAttempt(), { data: { project, paused, undoable: [] } }));
  try {
    return await whileFrozen(host.server, project, mounts, () => copier.take());
  } finally {
    await thaw(host.server, project, paused);
    await host.records.end(app, record.attempt);
  }
}

async function upload(copier: Copier, { id, bytes }: Snapshot, progress: Progress): Promise<string> {
  const output = await copier.helper.require(['followed', 'there', 'copy', id], progress, 'Uploading', bytes);
  const saved = /snapshot (\w+) saved/.exec(output)?.[1];
  if (!saved) throw helperFailure('restic saved no snapshot', output);
  return saved;
}

/** The first pass stays, so that the next backup or checkpoint reads only what has changed. */
async function dropLocalCopy(host: Host, app: string, copier: Copier): Promise<void> {
  const list = await readCheckpoints(host, app);
  await copier.helper.run('Its local copy could not be removed', [
    'keep_only',
    ...list.checkpoints.map(({ id }) => id),
  ]);
  await saveCheckpoints(host, { ...list, diskBytes: await copier.diskBytes() });
}

async function hasRoom(copier: Copier, mounts: DataMount[], progress: Progress): Promise<boolean> {
  try {
    await copier.choose(mounts);
    return true;
  } catch (error) {
    if (!(error instanceof DavitError) || !error.message.includes('has room for')) throw error;
    progress.warn(`Everything is read while in use, which a database may not survive: ${messageOf(error)}.`);
    return false;
  }
}

/** Backs one app up. Its writers are frozen only for the last pass of a local copy, which is then uploaded. */
export async function backUp(host: Host, record: AppRecord, context: BackupContext): Promise<Backup> {
  const { progress } = context;
  const { app, commit } = record;
  const { name: profile, root } = host.profile;
  const { mounts, written, shared, omitted } = await appDataOf(host, record);
  return inRepository(host, { app, mounts, library: WRITE }, context, async (copier, earlier) => {
    const { max_checkpoint } = record.settings.data ?? dataSchema.parse({});
    const survey = await surveyMounts(copier, mounts, max_checkpoint);
    const among = (list: DataMount[], { name }: DataMount): boolean => list.some((each) => each.name === name);
    const freezable = survey.covered.filter((mount) => !among(shared, mount));
    const frozen = (await hasRoom(copier, freezable, progress)) ? freezable : [];
    const live = [...survey.covered, ...survey.large].filter((mount) => !among(frozen, mount));
    for (const { name, why } of [...omitted, ...survey.omitted])
      progress.info(`The backup leaves out ${name}, because ${why}`);
    if (live.length > 0) progress.info(`Reading ${live.map(({ name }) => name).join(', ')} live, while in use`);
    const others = mounts.filter((mount) => !among(live, mount));
    const part =
      live.length > 0
        ? await backUpLive(
            copier.helper,
            [...marksOf(profile, { app, part: true }), ...excludes(live, others)],
            progress,
          )
        : undefined;

    const stateless = written.length === 0;
    const incomplete = part?.isWhole === false || survey.omitted.some(({ why }) => why.includes('cannot read'));
    const empty = !stateless && copier.areEmpty(written);
    const contents: Contents = { format: CONTENTS_FORMAT, root, record, frozen, live };
    await copier.helper.run('The backup failed', ['write', CONTENTS_FILE, JSON.stringify(contents)]);
    await copier.choose(frozen, marksOf(profile, { app, commit, live: part?.id, stateless, incomplete, empty }));
    try {
      await copier.warm(progress);
      const [at, snapshot] = [Date.now(), await takeFrozen(host, record, copier, frozen)];
      const id = await upload(copier, snapshot, progress);
      const bytes = snapshot.bytes + (part?.bytes ?? 0);
      const doubt = (incomplete && DOUBTS.incomplete) || (empty && DOUBTS.empty) || shrinkage(bytes, earlier[0]);
      return { id, app, profile, at, commit, bytes, live: part?.id, liveBytes: part?.bytes ?? 0, stateless, doubt };
    } finally {
      await dropLocalCopy(host, app, copier).catch((error) => progress.warn(messageOf(error)));
    }
  });
}
