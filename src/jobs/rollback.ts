import { DavitError } from '../errors/failure.js';
import type { AppRecord, KeptRelease } from '../host/record.js';
import { requestFor } from '../release/request.js';
import type { Target } from '../store/targets.js';
import { openApp, type RunningJob, requireLive, targetOf } from './job.js';
import { makeLive, wentLive } from './make-live.js';

function pickRelease({ app, kept, origin }: AppRecord, wanted?: number): KeptRelease {
  const number = wanted ?? kept.find((each) => each.number === origin)?.parent;
  const found = kept.find((each) => each.number === number);
  if (found) return found;
  const others = kept.filter((each) => each.number !== origin).map((each) => each.number);
  const choices =
    others.length > 0 ? `Name one of the kept releases: ${others.join(', ')}.` : 'Revert the commit in git.';
  throw new DavitError(
    `${app} has no ${wanted ? `kept release ${wanted}` : 'earlier release'} to go back to. ${choices}`,
  );
}

/** Blames the live release for a crash while it was watched. */
function markCrashed({ agent, progress }: RunningJob, target: Target, live: AppRecord, crash: string): void {
  const crashed = agent.store.releases.of(target).find(({ number }) => number === live.release);
  progress.error(crash);
  if (target.tried)
    agent.store.targets.update(target, { tried: { ...target.tried, attempt: undefined, error: crash } });
  if (!crashed) return;
  agent.store.releases.save({ ...crashed, state: 'failed', error: crash });
  agent.events.emit('release', { ...crashed, state: 'failed', error: crash }, { target, urls: [] });
}

export async function rollback(running: RunningJob): Promise<void> {
  const { release: wanted, crash, watched } = running.job.options;
  const target = targetOf(running);
  const hosted = await openApp(running);
  const live = requireLive(running, hosted);
  if (wentLive(running, target, live) || (crash && live.release !== watched)) return;
  if (live.stopped) throw new DavitError(`${live.app} is stopped. Run \`davit start ${live.app}\` first.`);
  const restore = pickRelease(live, wanted);
  if (crash) {
    markCrashed(running, target, live, crash);
    // Whatever comes of this, the same crash starts no second rollback.
    live.watch = undefined;
    await hosted.host.records.save(live);
    live.kept = live.kept.filter(({ number }) => number !== live.origin);
  }
  const request = await requestFor(
    running.agent.config,
    { ...target, folder: live.source.folder },
    restore.commit,
    running.signal,
  );
  await makeLive(
    running,
    hosted,
    { ...request, restore, pinnedOver: crash ? live.commit : target.head, holdAll: crash && 'its container crashes' },
    'rollback',
  );
}
