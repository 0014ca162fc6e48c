import { Outage } from '../errors/failure.js';
import { mask } from '../errors/mask.js';
import { Tree } from '../git/tree.js';
import type { AppRecord } from '../host/record.js';
import { urlsOf } from '../host/record.js';
import { type Intent, release } from '../release/release.js';
import { mirrorOf, sourceOf } from '../sources/sources.js';
import { liveCommit } from '../sources/tried.js';
import type { Release } from '../store/releases.js';
import type { Target } from '../store/targets.js';
import { blame } from './blame.js';
import { HistoryEntry } from './history.js';
import type { Opened, Task } from './job.js';

export async function load(
  { agent, signal }: Task,
  target: Target,
  commit: string,
): Promise<Intent & { message: string }> {
  const source = sourceOf(agent.config, target);
  const mirror = mirrorOf(agent.config, source, target.repo, signal);
  const [tree, early] = await Promise.all([
    Tree.load(mirror, commit, source.trusted),
    mirror.subject(commit).catch(() => undefined),
  ]);
  return { target, source, tree, message: mask(early ?? (await mirror.subject(commit))), inputs: new Set() };
}

export async function run(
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
export function wentLive({ agent, job }: Task, target: Target, live?: AppRecord): boolean {
  const earlier = agent.store.releases.of(target).find((each) => each.job === job.id && each.number === live?.release);
  if (earlier)
    agent.store.releases.save({ ...earlier, state: 'succeeded', finished_at: earlier.finished_at ?? Date.now() });
  return !!earlier;
}
