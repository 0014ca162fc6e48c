import { DavitError, messageOf, Outage } from '../errors/failure.js';
import { mask } from '../errors/mask.js';
import type { HostedApp } from '../host/hosted-app.js';
import { urlsOf } from '../host/record.js';
import type { ReleaseRequest } from '../release/request.js';
import { requestFor } from '../release/request.js';
import { alreadyTried, carryOver, inputDigest } from '../sources/tried.js';
import type { Target } from '../store/targets.js';
import { lookAtApp, openApp, type RunningJob, targetOf, wasAsked } from './job.js';
import { HistoryEntry } from './releasing/history.js';
import { makeLive, wentLive } from './releasing/make-live.js';
import { waitForCi } from './releasing/wait-for-ci.js';
import { discoverTargets } from './sync.js';

function reasonToStay(
  { agent, job, backup }: RunningJob,
  { stored }: HostedApp,
  { target, source, tree }: ReleaseRequest,
): string | undefined {
  const tried = alreadyTried(agent.config, source, target, tree);
  if (stored?.stopped && !stored.removed) return `It is stopped, and stays so until \`davit start ${target.app}\`.`;
  if ((wasAsked(job) && job.kind !== 'start') || job.options.endsRollback) return undefined;
  // After a crash, a changed secret or variable may be the fix.
  const mended = target.tried?.error && !tried && !stored?.removed;
  if (stored?.pinnedOver && (tried || (stored.pinnedOver === tree.commit && !mended))) {
    return `It was ${stored.removed ? 'removed' : 'rolled back'}, and stays so until a new commit or \`davit deploy ${target.app}\`.`;
  }
  // A reload checks each app against its server, which is not worth ending a backup for.
  const isReload = job.trigger === 'start' && !job.options.causedBy && !!backup;
  return tried && (job.trigger === 'webhook' || job.trigger === 'poll' || isReload)
    ? 'Its files have not changed since the last attempt.'
    : undefined;
}

function refuseIfEarlierFailed({ agent }: RunningJob, target: Target): void {
  const failed = target.after.find((profile) => agent.store.targets.get({ ...target, profile })?.tried?.error);
  if (failed)
    throw new DavitError(
      `Not deployed, because it failed on ${failed}. Fix that, or set rollout: independent on the source.`,
    );
}

/** Brings an app to its branch head. `findStack` makes it the adoption of a stack that runs already. */
export async function deploy(
  running: RunningJob,
  findStack?: (hosted: HostedApp, request: ReleaseRequest) => Promise<ReleaseRequest['adopt']>,
): Promise<void> {
  const { agent, job, progress, signal } = running;
  if (job.trigger === 'dashboard') await discoverTargets(running, targetOf(running).repo);
  const target = targetOf(running);
  if (target.gone)
    throw new DavitError(`There is nothing to deploy: ${target.gone}. \`davit remove ${target.app}\` takes it down.`);
  const [opening, loading] = await Promise.allSettled([
    lookAtApp(running),
    requestFor(agent.config, target, target.head, signal),
  ]);
  if (opening.status === 'rejected') throw opening.reason;
  let hosted = opening.value;
  if (loading.status === 'rejected') {
    new HistoryEntry(running, target, { kind: 'deploy', commit: target.head, message: '' }, hosted.stored).fail(
      loading.reason,
    );
    throw loading.reason;
  }
  const request = { ...loading.value, pull: job.options.pull, refresh: job.options.refresh };
  wentLive(running, target, hosted.live);
  if (hosted.live)
    agent.store.targets.update(target, {
      live: { commit: hosted.live.commit, urls: urlsOf(hosted.live, hosted.host.profile) },
    });
  const stay = reasonToStay(running, hosted, request);
  if (stay && wasAsked(job) && job.kind !== 'start') throw new DavitError(stay);
  if (stay) {
    if (alreadyTried(agent.config, request.source, target, request.tree)) carryOver(agent.store, target);
    return progress.info(stay);
  }
  if (!job.options.alone) refuseIfEarlierFailed(running, target);
  await waitForCi(running, hosted, request);
  // Only now, so that a backup is not ended for a deploy that has nothing to do, or still waits for CI.
  if (running.backup) hosted = await openApp(running);
  request.adopt = await findStack?.(hosted, request);
  const remember = (outcome: { attempt?: string; error?: string }): void => {
    const paths = [...request.inputs];
    const digest = inputDigest(agent.config, request.source, target, request.tree, paths);
    agent.store.targets.update(target, { tried: { commit: target.head, paths, digest, ...outcome } });
  };
  const refuse = (error: unknown): never => {
    new HistoryEntry(
      running,
      target,
      { kind: 'deploy', commit: target.head, message: request.message },
      hosted.stored,
    ).fail(error);
    throw error;
  };
  try {
    if (!hosted.live && !request.adopt)
      await (await import('./data/empty-start.js')).refuseEmptyStart(running, hosted, target).catch(refuse);
    remember({ attempt: (await makeLive(running, hosted, request, request.adopt ? 'adopt' : 'deploy')).attempt });
  } catch (error) {
    if (!(error instanceof Outage || signal.aborted)) remember({ error: mask(messageOf(error)) });
    throw error;
  }
}
