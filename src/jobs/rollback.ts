import type { DataSource } from '../data/put-back.js';
import { checkpointSource } from '../data/put-back.js';
import { checkpointFor } from '../data/rollback-choice.js';
import { DavitError } from '../errors/failure.js';
import { copyId, readCheckpoints } from '../host/checkpoints.js';
import type { HostedApp } from '../host/hosted-app.js';
import type { AppRecord, KeptRelease } from '../host/record.js';
import { requestFor } from '../release/request.js';
import type { Target } from '../store/targets.js';
import { openApp, type RunningJob, requireLive, targetOf } from './job.js';
import { makeLive, wentLive } from './releasing/make-live.js';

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

async function checkpointNamed({ host }: HostedApp, app: string, id: string): Promise<DataSource> {
  const found = (await readCheckpoints(host, app)).checkpoints.find((each) => each.id === id);
  if (found) return checkpointSource(found);
  throw new DavitError(`The checkpoint ${copyId({ id })} is gone. \`davit backups ${app}\` lists the others.`);
}

/** A release may not run on what a later one has made of its data. */
async function dataAdvice({ host }: HostedApp, live: AppRecord, release: number): Promise<string | undefined> {
  const checkpoint = await checkpointFor(host, live, release).catch(() => undefined);
  const command = `davit rollback ${live.app} ${release} --data`;
  return (
    checkpoint &&
    `If it cannot use the data as it is now, \`${command}\` also goes back to ${checkpointSource(checkpoint).description}.`
  );
}

export async function rollback(running: RunningJob): Promise<void> {
  const { release: wanted, copy, crash, watched } = running.job.options;
  const target = targetOf(running);
  const hosted = await openApp(running);
  const live = requireLive(running, hosted);
  if (wentLive(running, target, live) || (crash && live.release !== watched)) return;
  if (live.stopped) throw new DavitError(`${live.app} is stopped. Run \`davit start ${live.app}\` first.`);
  const restore = pickRelease(live, wanted);
  const advice = copy ? undefined : await dataAdvice(hosted, live, restore.number);
  if (crash) {
    markCrashed(running, target, live, [crash, advice].filter(Boolean).join('\n\n'));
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
  const replacement = copy ? await checkpointNamed(hosted, live.app, copy) : undefined;
  const details = {
    restore,
    replacement,
    advice,
    pinnedOver: crash ? live.commit : target.head,
    holdAll: crash && 'its container crashes',
  };
  await makeLive(running, hosted, { ...request, ...details }, 'rollback');
  if (copy) running.progress.info(`\`davit rollback ${live.app} ${live.origin} --data\` undoes this.`);
}
