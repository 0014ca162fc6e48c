import { DavitError, messageOf } from '../../errors/failure.js';
import type { AppRecord } from '../../host/record.js';
import type { HistoryEntry } from '../../jobs/history.js';
import type { Opened, Task } from '../../jobs/job.js';
import { isNewVersion } from '../../plan/plan.js';
import { announce, confirm, type Intent, numberRelease, prepare, prune, readySites } from '../../release/release.js';
import { journalOf } from '../compose/rollout.js';
import { rollOutStack } from './rollout.js';
import { observeServices } from './services.js';
import { finishStack } from './settle.js';
import { checkStack, requireManager, stackSteps } from './steps.js';

/** Makes one commit of one app live on a swarm, or leaves the earlier release serving and throws the cause. */
export async function releaseStack(
  task: Task,
  opened: Opened,
  intent: Intent,
  entry: HistoryEntry,
): Promise<AppRecord> {
  const { agent, progress } = task;
  const { host, stored, live } = opened;
  if (intent.adopt) throw new DavitError('A swarm cannot adopt containers. Take them down, then run `davit deploy`.');
  const node = await requireManager(host.server);
  const proposal = await prepare(task, opened, intent);
  const { next, swap, routing } = proposal;
  await checkStack(proposal);
  const freshHosts = await progress.phase('sites', () => readySites(task, proposal));
  const steps = stackSteps(proposal, await observeServices(host.server, next.app));
  const idle = steps.every(({ kind }) => kind === 'keep') && swap.changes.length === 0;
  if (live && idle && !live.stopped && !isNewVersion(proposal) && entry.release.kind !== 'rollback') {
    if (entry.release.kind === 'deploy') progress.info('Nothing to change.');
    return confirm(proposal, live, intent);
  }
  entry.begin();
  if (routing.hint && !intent.restore) progress.warn(routing.hint);
  numberRelease(proposal, entry, intent, agent.config.keep_releases);
  await rollOutStack({ task, proposal, journal: journalOf(proposal), steps, node }, stored);
  await announce(task, proposal, entry, freshHosts);
  const retire = async (): Promise<void> => {
    await finishStack(host.server, next);
    await prune(opened, next);
    await host.records.end(next.app, next.attempt);
  };
  await progress
    .phase('retire', retire)
    .catch((error) => progress.warn(`Clearing up was cut short, and goes on later: ${messageOf(error)}`));
  return next;
}
