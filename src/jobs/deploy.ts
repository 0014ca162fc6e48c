import { DavitError, messageOf, Outage } from '../errors/failure.js';
import { mask } from '../errors/mask.js';
import { urlsOf } from '../host/record.js';
import type { Intent } from '../release/release.js';
import { alreadyTried, carryOver, inputDigest } from '../sources/tried.js';
import type { Target } from '../store/targets.js';
import { adoption } from './adopt.js';
import { HistoryEntry } from './history.js';
import { type Opened, openApp, type Task, targetOf, wasAsked } from './job.js';
import { load, run, wentLive } from './make-live.js';
import { discoverTargets } from './sync.js';

function reasonToStay({ agent, job }: Task, { stored }: Opened, { target, source, tree }: Intent): string | undefined {
  const tried = alreadyTried(agent.config, source, target, tree);
  if (stored?.stopped && !stored.removed) return `It is stopped, and stays so until \`davit start ${target.app}\`.`;
  if (wasAsked(job) && job.kind !== 'start') return undefined;
  // After a crash, a changed secret or variable may be the fix.
  const mended = target.tried?.error && !tried && !stored?.removed;
  if (stored?.pinnedOver && (tried || (stored.pinnedOver === tree.commit && !mended))) {
    return `It was ${stored.removed ? 'removed' : 'rolled back'}, and stays so until a new commit or \`davit deploy ${target.app}\`.`;
  }
  return tried && (job.trigger === 'webhook' || job.trigger === 'poll')
    ? 'Its files have not changed since the last attempt.'
    : undefined;
}

function refuseIfEarlierFailed({ agent }: Task, target: Target): void {
  const failed = target.after.find((profile) => agent.store.targets.get({ ...target, profile })?.tried?.error);
  if (failed)
    throw new DavitError(
      `Not deployed, because it failed on ${failed}. Fix that, or set rollout: independent on the source.`,
    );
}

/** Brings an app to its branch head. */
export async function deploy(task: Task): Promise<void> {
  const { agent, job, progress, signal } = task;
  if (job.trigger === 'dashboard') await discoverTargets(task, targetOf(task).repo);
  const target = targetOf(task);
  if (target.gone)
    throw new DavitError(`There is nothing to deploy: ${target.gone}. \`davit remove ${target.app}\` takes it down.`);
  const [opening, loading] = await Promise.allSettled([openApp(task), load(task, target, target.head)]);
  if (opening.status === 'rejected') throw opening.reason;
  const opened = opening.value;
  if (loading.status === 'rejected') {
    new HistoryEntry(task, target, { kind: 'deploy', commit: target.head, message: '' }, opened.stored).fail(
      loading.reason,
    );
    throw loading.reason;
  }
  const intent = loading.value;
  wentLive(task, target, opened.live);
  if (opened.live)
    agent.store.targets.update(target, {
      live: { commit: opened.live.commit, urls: urlsOf(opened.live, opened.host.profile) },
    });
  const stay = reasonToStay(task, opened, intent);
  if (stay && wasAsked(job) && job.kind !== 'start') throw new DavitError(stay);
  if (stay) {
    if (alreadyTried(agent.config, intent.source, target, intent.tree)) carryOver(agent.store, target);
    return progress.info(stay);
  }
  if (!job.options.alone) refuseIfEarlierFailed(task, target);
  if (job.kind === 'adopt') intent.adopt = await adoption(task, opened, intent);
  const remember = (outcome: { attempt?: string; error?: string }): void => {
    const paths = [...intent.inputs];
    const digest = inputDigest(agent.config, intent.source, target, intent.tree, paths);
    agent.store.targets.update(target, { tried: { commit: target.head, paths, digest, ...outcome } });
  };
  try {
    remember({ attempt: (await run(task, opened, intent, job.kind === 'adopt' ? 'adopt' : 'deploy')).attempt });
  } catch (error) {
    if (!(error instanceof Outage || signal.aborted)) remember({ error: mask(messageOf(error)) });
    throw error;
  }
}
