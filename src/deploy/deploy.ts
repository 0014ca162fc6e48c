import { DavitError, messageOf, Outage } from '../errors/failure.js';
import { mask } from '../errors/mask.js';
import { Tree } from '../git/tree.js';
import type { Release } from '../store/releases.js';
import type { Target } from '../store/targets.js';
import { adoption } from './adopt.js';
import { HistoryEntry } from './history.js';
import { alreadyTried, carryOver, inputDigest } from './inputs.js';
import type { AppRecord, KeptRelease } from './record.js';
import { type Intent, release } from './release.js';
import { findSource, mirrorOf, sourceOf } from './sources.js';
import { liveCommit, urlsOf } from './status.js';
import { discoverTargets } from './sync.js';
import { blame, type Opened, openApp, type Task, targetOf, wasAsked } from './task.js';

async function load({ agent, signal }: Task, target: Target, commit: string): Promise<Intent & { message: string }> {
  const source = sourceOf(agent.config, target);
  const mirror = mirrorOf(agent.config, source, target.repo, signal);
  const [tree, early] = await Promise.all([
    Tree.load(mirror, commit, source.trusted),
    mirror.subject(commit).catch(() => undefined),
  ]);
  return { target, source, tree, message: mask(early ?? (await mirror.subject(commit))), inputs: new Set() };
}

async function run(
  task: Task,
  opened: Opened,
  intent: Intent & { message: string },
  kind: Release['kind'],
): Promise<AppRecord> {
  const { target, tree, message } = intent;
  const entry = new HistoryEntry(task, target, { kind, commit: tree.commit, message }, opened.stored);
  if (kind !== 'heal' && (!opened.live || liveCommit(opened.live, target) !== tree.commit)) entry.begin();
  try {
    const record = await release(task, opened, intent, entry);
    const urls = urlsOf(record, opened.host.profile);
    task.agent.store.targets.update(target, { live: { commit: record.commit, urls } });
    entry.succeed(urls);
    return record;
  } catch (caught) {
    const error = await blame(task, caught);
    entry.fail(error);
    if (opened.live && !opened.live.stopped && kind === 'deploy' && !(error instanceof Outage))
      task.progress.info(`${target.app} stays at release ${opened.live.release}.`);
    throw error;
  }
}

/** A job that was cut off after its release went live must not do its work twice. */
function wentLive({ agent, job }: Task, target: Target, live?: AppRecord): boolean {
  const earlier = agent.store.releases.of(target).find((each) => each.job === job.id && each.number === live?.release);
  if (earlier)
    agent.store.releases.save({ ...earlier, state: 'succeeded', finished_at: earlier.finished_at ?? Date.now() });
  return !!earlier;
}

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

function requireLive({ job }: Task, { live }: Opened): AppRecord {
  if (!live)
    throw new DavitError(`${job.subject} is not deployed on ${job.profile}. Run \`davit deploy ${job.subject}\`.`);
  return live;
}

/** Blames the live release for a crash while it was watched. */
function markCrashed({ agent, progress }: Task, target: Target, live: AppRecord, crash: string): void {
  const crashed = agent.store.releases.of(target).find(({ number }) => number === live.release);
  progress.error(crash);
  if (target.tried)
    agent.store.targets.update(target, { tried: { ...target.tried, attempt: undefined, error: crash } });
  if (!crashed) return;
  agent.store.releases.save({ ...crashed, state: 'failed', error: crash });
  agent.events.emit('release', { ...crashed, state: 'failed', error: crash }, { target, urls: [] });
}

export async function rollback(task: Task): Promise<void> {
  const { release: wanted, crash, watched } = task.job.options;
  const target = targetOf(task);
  const opened = await openApp(task);
  const live = requireLive(task, opened);
  if (wentLive(task, target, live) || (crash && live.release !== watched)) return;
  if (live.stopped) throw new DavitError(`${live.app} is stopped. Run \`davit start ${live.app}\` first.`);
  const restore = pickRelease(live, wanted);
  if (crash) {
    markCrashed(task, target, live, crash);
    // Whatever comes of this, the same crash starts no second rollback.
    live.watch = undefined;
    await opened.host.records.save(live);
    live.kept = live.kept.filter(({ number }) => number !== live.origin);
  }
  const intent = await load(task, { ...target, folder: live.source.folder }, restore.commit);
  await run(
    task,
    opened,
    { ...intent, restore, pinnedOver: crash ? live.commit : target.head, holdAll: crash && 'its container crashes' },
    'rollback',
  );
}

/** Puts the live release back as it was, from its kept images. */
async function restoreLive(task: Task, opened: Opened, live: AppRecord): Promise<void> {
  const target = targetOf(task);
  const intent = await load(task, { ...target, folder: live.source.folder }, live.commit);
  const images = Object.fromEntries(Object.entries(live.services).map(([name, { imageId }]) => [name, imageId]));
  const restore = {
    number: live.origin,
    commit: live.commit,
    message: live.message,
    at: live.deployedAt,
    images,
    statics: [],
  };
  const { attempt } = await run(task, opened, { ...intent, restore, pinnedOver: live.pinnedOver }, 'heal');
  if (target.tried?.attempt === live.attempt)
    task.agent.store.targets.update(target, { tried: { ...target.tried, attempt } });
}

export async function heal(task: Task): Promise<void> {
  const opened = await openApp(task);
  const { live } = opened;
  const target = live && task.agent.store.targets.get({ app: live.app, profile: task.job.profile });
  if (live && !live.stopped && target && findSource(task.agent.config, target)?.heal)
    await restoreLive(task, opened, live);
}

/** Brings a stopped app back as it was, and then takes what was pushed meanwhile. */
export async function start(task: Task): Promise<void> {
  const opened = await openApp(task);
  await restoreLive(task, opened, requireLive(task, opened));
  const target = targetOf(task);
  if (!target.gone && opened.live?.commit !== target.head) await deploy(task);
}
