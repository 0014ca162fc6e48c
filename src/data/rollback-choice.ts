import { DavitError } from '../errors/failure.js';
import { formatTime } from '../formats/time.js';
import { type Checkpoint, copyId, readCheckpoints } from '../host/checkpoints.js';
import type { Host } from '../host/host.js';
import type { AppRecord } from '../host/record.js';
import { unique } from '../lists.js';

/** The checkpoint that `davit rollback --data` goes back to: the data as a release left it when it was last replaced. */
export async function checkpointFor(host: Host, record: AppRecord, release?: number): Promise<Checkpoint> {
  const { app, kept, origin } = record;
  const replaced = (await readCheckpoints(host, app)).checkpoints.filter(({ stage }) => stage === 'replaced');
  const usable = replaced.filter((each) => kept.some(({ number }) => number === each.release));
  // After a release that failed and may have left damage, the way back leads to the one that is still live.
  const mayBeDamaged = usable[0]?.unused && usable[0].release === origin;
  const wanted = release ?? (mayBeDamaged ? origin : kept.find(({ number }) => number === origin)?.parent);
  const found = usable.find((each) => each.release === wanted);
  if (found) return found;
  const outlasting = replaced.find((each) => each.release === wanted);
  if (outlasting)
    throw new DavitError(
      `Release ${wanted} of ${app} is no longer kept, but its data is. \`davit restore ${app} ${copyId(outlasting)}\` brings both back.`,
    );
  const others = unique(usable.map((each) => each.release));
  const choices =
    others.length > 0
      ? `These releases have one: ${others.join(', ')}.`
      : 'Roll back without --data, or restore a backup.';
  throw new DavitError(
    `${app} has no checkpoint of ${wanted ? `release ${wanted}` : 'an earlier release'}. ${choices}`,
  );
}

/** What someone has to agree to. */
export function rollbackQuestion(app: string, { release, commit, at, mounts }: Checkpoint): string {
  const when = formatTime(at);
  return (
    `This takes ${app} back to release ${release} (${commit.slice(0, 7)}), with ${mounts.map(({ name }) => name).join(', ')} as of ${when}. ` +
    'What was written since is lost from there, and kept in a new checkpoint.'
  );
}
