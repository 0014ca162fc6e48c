import { prepareHosts } from '../../dns/keeper.js';
import { Outage } from '../../errors/failure.js';
import type { HostedApp } from '../../host/hosted-app.js';
import type { AppRecord } from '../../host/record.js';
import { urlsOf } from '../../host/record.js';
import { release } from '../../release/release.js';
import type { ReleaseRequest } from '../../release/request.js';
import { liveCommit } from '../../sources/tried.js';
import type { Release } from '../../store/releases.js';
import type { Target } from '../../store/targets.js';
import type { RunningJob } from '../job.js';
import { blame } from './blame.js';
import { moveGuests, retryDependents } from './followers.js';
import { HistoryEntry } from './history.js';
import { warnOfMissingPortals } from './missing-portals.js';
import { waitForOthers } from './wait-for-others.js';

/** Runs a release, and keeps the history and the target in step with it. */
export async function makeLive(
  running: RunningJob,
  hosted: HostedApp,
  request: ReleaseRequest,
  kind: Release['kind'],
): Promise<AppRecord> {
  const { agent, progress, signal } = running;
  const { host } = hosted;
  const { target, tree, message } = request;
  const entry = new HistoryEntry(running, target, { kind, commit: tree.commit, message }, hosted.stored);
  if (kind !== 'heal' && (!hosted.live || liveCommit(hosted.live, target) !== tree.commit)) entry.begin();
  try {
    const record = await release(request, hosted, {
      config: agent.config,
      targets: agent.store.targets,
      progress,
      signal,
      history: entry,
      waitForOthers: (revision) => waitForOthers(running, revision),
      // In a move, the records change only once the app has left its old server.
      prepareHosts: async (hosts) =>
        running.job.kind === 'move' ? undefined : prepareHosts(agent, host, hosts, progress),
      onLive: () => agent.events.emit('sites', host.profile.name),
    });
    const urls = urlsOf(record, host.profile);
    agent.store.targets.update(target, { live: { commit: record.commit, urls } });
    warnOfMissingPortals(running, record);
    entry.succeed(urls);
    if (record.attempt !== hosted.live?.attempt) retryDependents(running, target);
    return record;
  } catch (caught) {
    const error = await blame(running, caught);
    if (request.advice && error instanceof Error && !(error instanceof Outage))
      error.message += `\n\n${request.advice}`;
    entry.fail(error);
    if (hosted.live && !hosted.live.stopped && kind === 'deploy' && !(error instanceof Outage))
      progress.info(`${target.app} stays at release ${hosted.live.release}.`);
    throw error;
  } finally {
    // The monitor's next look finds what this misses.
    await moveGuests(running, hosted).catch(() => {});
  }
}

/** A job that was cut off after its release went live must not do its work twice. */
export function wentLive({ agent, job }: RunningJob, target: Target, live?: AppRecord): boolean {
  const earlier = agent.store.releases.of(target).find((each) => each.job === job.id && each.number === live?.release);
  if (earlier)
    agent.store.releases.save({ ...earlier, state: 'succeeded', finished_at: earlier.finished_at ?? Date.now() });
  return !!earlier;
}
