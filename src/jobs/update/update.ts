import { DavitError, messageOf, Outage } from '../../errors/failure.js';
import { unique } from '../../lists.js';
import type { Job, UpdateOrder } from '../../store/jobs.js';
import { proposalOf, rejectedOf } from '../../updates/memory.js';
import type { ImageUpdate, UpdateFindings } from '../../updates/model.js';
import { propose } from '../../updates/propose.js';
import { changesGit, describeNoUpdate, describeUpdate, describeUpdates } from '../../updates/words.js';
import { type RunningJob, wasAsked } from '../job.js';
import { apply, dropIdleTrial, waitForTurn } from './apply.js';
import { catchUp, DeployFailed, deploysAt, refuseUnfinished } from './deploys.js';
import { fetchHead, type Head, type Look, lookForUpdates, rewriteHead } from './look.js';
import { undoFailedUpdate } from './undo.js';

/** How often a push may lose the race with other people's. */
const MOST_TRIES = 5;

function tell({ agent, progress }: RunningJob, { target }: Head, look: Look): void {
  const { available, errors, isDeployed, revision } = look;
  for (const update of available) progress.info(`${target.app} can take ${describeUpdate(update)}.`);
  for (const { image, error } of errors) progress.warn(`${image} was not checked. ${error}`);
  if (available.length + errors.length > 0) return;
  const hasRejected = !!rejectedOf(agent.store, target.app).get()?.length;
  const minAge = revision.project.settings.updates?.min_age;
  progress.info(describeNoUpdate({ app: target.app, profile: target.profile, isDeployed, hasRejected, minAge }));
}

/** What went wrong, for a job that has done all else that it could. */
function refuseLeftovers(app: string, { errors }: UpdateFindings, unplaced: ImageUpdate[] = []): void {
  const faults = unique(errors.map(({ error }) => error));
  if (unplaced.length > 0) faults.push(unplacedAdvice(unplaced));
  if (faults.length > 0) throw new DavitError(`Not all of ${app} could be updated. ${faults.join(' ')}`);
}

function unplacedAdvice(unplaced: ImageUpdate[]): string {
  return (
    `No edit of the repo takes ${describeUpdates(unplaced)} and leaves the other services alone. ` +
    'Write that tag in a tracked Compose file or .env, or give the service none in x-davit.updates.services.'
  );
}

async function list(running: RunningJob, head: Head): Promise<void> {
  const { target, source } = head;
  const found = await lookForUpdates(running, head);
  tell(running, head, found);
  if (!source.updates && found.available.length > 0)
    running.progress.info('Nothing is applied, as its source in davit.yaml has no `updates: { mode: commit }`.');
  if (found.errors.length > 0) throw new DavitError(`Not all of ${target.app} could be checked.`);
}

async function byPullRequest(running: RunningJob, head: Head): Promise<'done' | 'overtaken'> {
  const found = await lookForUpdates(running, head);
  tell(running, head, found);
  // An image that was not checked would drop out of the pull request, as if it had no update.
  refuseLeftovers(head.target.app, found);
  const rewrite = await rewriteHead(head, found);
  const outcome = await propose({ ...head, store: running.agent.store }, rewrite);
  if (!outcome) return 'overtaken';
  running.progress.info(outcome);
  if (!found.available.every(changesGit))
    running.progress.info(`\`davit deploy ${head.target.app} --pull\` takes the tags that have moved.`);
  refuseLeftovers(head.target.app, found, rewrite.unplaced);
  return 'done';
}

async function byCommit(running: RunningJob, head: Head, { app, named }: UpdateOrder): Promise<'done' | 'overtaken'> {
  if (!wasAsked(running.job)) waitForTurn(running, head.target);
  const obstacle = await catchUp(running, head);
  if (obstacle) {
    const message = `${app} is not updated, as ${obstacle}. \`davit status\` says more.`;
    if (named) throw new DavitError(message);
    running.progress.warn(message);
    return 'done';
  }
  const found = await lookForUpdates(running, head);
  tell(running, head, found);
  const rewrite = await rewriteHead(head, found);
  const moved = found.available.filter((update) => !changesGit(update));
  if (rewrite.made.length + moved.length === 0) {
    refuseLeftovers(app, found, rewrite.unplaced);
    return 'done';
  }
  if (rewrite.unplaced.length > 0) running.progress.warn(unplacedAdvice(rewrite.unplaced));
  await apply(running, head, rewrite, moved);
  return 'overtaken';
}

function conclude(running: RunningJob, { target }: Head, deploys: Job[]): 'done' {
  refuseUnfinished(deploys);
  dropIdleTrial(running, target);
  running.progress.info(`${target.app} is updated.`);
  return 'done';
}

async function takeTurn(running: RunningJob, order: UpdateOrder): Promise<'done' | 'overtaken'> {
  const { store } = running.agent;
  const head = await fetchHead(running, order);
  const { target, source, siblings } = head;
  const [deployed, reverted] = [deploysAt(running, 'update'), deploysAt(running, 'revert')];
  if (reverted) {
    refuseUnfinished(reverted);
    throw new DeployFailed(
      `The update of ${order.app} failed, and is taken back. \`davit history ${order.app}\` has the log.`,
    );
  }
  if (!order.dryRun && (await undoFailedUpdate(running, head)) === 'overtaken') return 'overtaken';
  if (deployed) return conclude(running, head, deployed);
  if (order.undoOnly) return 'done';
  if (order.retry) for (const fact of [proposalOf(store, target), rejectedOf(store, order.app)]) fact.set(undefined);
  const mode = order.dryRun || target.previewOf ? undefined : source.updates?.mode;
  if (mode === 'commit') return byCommit(running, head, order);
  // A branch has one pull request, which its first profile decides on.
  if (mode === 'pull_request' && siblings[0]?.profile === target.profile) return byPullRequest(running, head);
  await list(running, head);
  return 'done';
}

async function takeTurns(running: RunningJob, order: UpdateOrder): Promise<void> {
  for (let tries = 0; tries < MOST_TRIES; tries++) {
    if ((await takeTurn(running, order)) === 'done') return;
    running.progress.info('Someone else pushed first, so davit starts again from their commit.');
  }
  throw new Outage(`Others pushed to the repo of ${order.app} ahead of davit, ${MOST_TRIES} times in a row.`);
}

/** Finds one app's updates, and applies them as its source says. */
export async function update(running: RunningJob): Promise<void> {
  const { agent, job } = running;
  const order = job.options.update as UpdateOrder;
  try {
    await takeTurns(running, order);
    if (!wasAsked(job)) agent.events.emit('update', order);
  } catch (error) {
    if (!wasAsked(job) && !(error instanceof Outage || error instanceof DeployFailed))
      agent.events.emit('update', order, messageOf(error));
    // A finding names only its file, and the command may be for many apps.
    if (wasAsked(job) && error instanceof DavitError && !error.message.includes(order.app))
      error.message = `${order.app}: ${error.message}`;
    throw error;
  }
}
