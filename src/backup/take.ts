import { dataSchema } from '../config/schema/data.js';
import { type Copier, excludes, NoRoom } from '../data/copier.js';
import { surveyMounts } from '../data/survey.js';
import { messageOf } from '../errors/failure.js';
import type { DataMount } from '../host/checkpoints.js';
import type { Host } from '../host/host.js';
import type { AppRecord } from '../host/record.js';
import type { Progress } from '../store/progress.js';
import { appDataOf } from './app-data.js';
import { type Backup, CONTENTS_FILE, CONTENTS_FORMAT, type Contents, DOUBTS, marksOf, shrinkage } from './catalog.js';
import { backUpFrozen } from './frozen-part.js';
import { type BackupContext, inRepository } from './session.js';
import { STAGING } from './staging.js';
import { backUpLive } from './upload.js';

const WRITE = '\nwrite() { printf %s "$2" >"$1"; }';

async function hasRoom(copier: Copier, mounts: DataMount[], progress: Progress): Promise<boolean> {
  try {
    await copier.choose(mounts);
    return true;
  } catch (error) {
    if (!(error instanceof NoRoom)) throw error;
    progress.warn(`Everything is read while in use, which a database may not survive: ${messageOf(error)}.`);
    return false;
  }
}

/** Backs one app up. Its writers are frozen only for a last pass on the server, and never for an upload. */
export async function backUp(host: Host, record: AppRecord, context: BackupContext): Promise<Backup> {
  const { progress } = context;
  const { app, commit } = record;
  const { name: profile, root } = host.profile;
  const { mounts, written, shared, omitted } = await appDataOf(host, record);
  return inRepository(host, { app, mounts, library: WRITE + STAGING }, context, async (copier, earlier) => {
    const { max_checkpoint } = record.settings.data ?? dataSchema.parse({});
    const survey = await surveyMounts(copier, mounts, max_checkpoint);
    const among = (list: DataMount[], { name }: DataMount): boolean => list.some((each) => each.name === name);
    const freezable = survey.covered.filter((mount) => !among(shared, mount));
    const frozen = (await hasRoom(copier, freezable, progress)) ? freezable : [];
    const live = [...survey.covered, ...survey.large].filter((mount) => !among(frozen, mount));
    for (const { name, why } of [...omitted, ...survey.omitted])
      progress.info(`The backup leaves out ${name}, because ${why}`);
    if (live.length > 0) progress.info(`Reading ${live.map(({ name }) => name).join(', ')} live, while in use`);
    const asPart = (own: DataMount[]): string[] => [
      ...marksOf(profile, { app, part: true }),
      ...excludes(
        own,
        mounts.filter((mount) => !among(own, mount)),
      ),
    ];
    const part = live.length > 0 ? await backUpLive(copier.helper, asPart(live), progress) : undefined;

    const stateless = written.length === 0;
    const incomplete = part?.isWhole === false || survey.omitted.some(({ isUnreadable }) => isUnreadable);
    const empty = !stateless && copier.areEmpty(written);
    const contents: Contents = { format: CONTENTS_FORMAT, root, record, frozen, live };
    await copier.helper.run('The backup failed', ['write', CONTENTS_FILE, JSON.stringify(contents)]);
    await copier.choose(frozen, marksOf(profile, { app, commit, live: part?.id, stateless, incomplete, empty }));
    const { id, at, scraps, ...taken } = await backUpFrozen(
      { host, record, copier, mounts: frozen, progress },
      asPart(frozen),
      earlier[0]?.id,
    );
    const liveBytes = part?.bytes ?? 0;
    const bytes = taken.bytes + liveBytes;
    const doubt = (incomplete && DOUBTS.incomplete) || (empty && DOUBTS.empty) || shrinkage(bytes, earlier[0]);
    return { backup: { id, app, profile, at, commit, bytes, live: part?.id, liveBytes, stateless, doubt }, scraps };
  });
}
