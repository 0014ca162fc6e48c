import { serialize } from '../../compose/cli.js';
import { messageOf, Outage } from '../../errors/failure.js';
import type { Journal } from '../../host/journal.js';
import { type AppRecord, sectionOf, slotsOf } from '../../host/record.js';
import { bothSlots, drain, drainLimit, route } from '../../host/traffic.js';
import type { Task } from '../../jobs/job.js';
import type { Proposal } from '../../plan/plan.js';
import { blendSites, type Slot } from '../../proxy/site.js';
import { swapFiles } from '../../server/files.js';
import { withSmallSubnets } from '../compose/create.js';
import { undo } from '../compose/settle.js';
import { Convergence } from './converge.js';
import { shareFiles } from './files.js';
import { dockerCommand, shareImages } from './images.js';
import { anchorOf } from './rules.js';
import { observeServices } from './services.js';
import { suspendServices, undoStack } from './settle.js';
import { type StackParts, stackFile } from './stack-file.js';
import { describeStackStep, type StackStep } from './steps.js';

export interface StackRelease {
  task: Task;
  proposal: Proposal;
  journal: Journal;
  steps: StackStep[];
  node: string;
}

/** Compose makes a folder that is mounted and missing; Swarm refuses the task. */
async function makeMountedFolders({ draft }: Proposal): Promise<void> {
  const written = draft.project.model;
  const folders = Object.entries(draft.model.services)
    .filter(([name]) => anchorOf(written.services[name] ?? {}, written))
    .flatMap(([, { volumes = [] }]) => volumes.flatMap(({ bind, source }) => (bind?.create_host_path && source) || []));
  if (folders.length > 0) await draft.host.server.sh('for path; do [ -e "$path" ] || mkdir -p "$path"; done', folders);
}

async function deployStack(proposal: Proposal, parts: StackParts): Promise<void> {
  const { draft, next } = proposal;
  const file = stackFile(proposal, parts);
  // Services that left are removed once the release is live, so no --prune. The file goes in on stdin, for its secrets.
  const args = ['stack', 'deploy', '--with-registry-auth', '--resolve-image=changed', '--compose-file=-', next.project];
  await withSmallSubnets(draft.host.server, { ...file, name: next.project }, draft.model, () =>
    dockerCommand(proposal, args, 'Swarm refuses the stack', { input: serialize(file) }),
  );
}

/** Makes requests wait for the services that will have no task to answer them. The result lets them through. */
async function holdRequests({ task, proposal, journal }: StackRelease, held: string[]): Promise<() => Promise<void>> {
  const { draft, before, next } = proposal;
  const lanes = held.flatMap((name) => next.services[name]?.lane ?? []);
  const heading = new Map(journal.flipped.map((lane): [string, Slot] => [lane, journal.slots[lane] ?? 'blue']));
  // A held request goes on under the config that it arrived in, so that must know the new port already.
  if (before && heading.size > 0)
    await draft.host.proxy.publish({ ...sectionOf(before), sites: blendSites(before.sites, next.sites, heading) });
  const release = await draft.host.proxy.control.hold(lanes);
  await drain(draft.host, before?.sites ?? [], bothSlots(lanes), drainLimit(next.settings, true), task.progress).catch(
    (error) => release().then(() => Promise.reject(error)),
  );
  return release;
}

async function takeBack({ task, proposal, journal }: StackRelease, stored: AppRecord | undefined): Promise<void> {
  const { host } = proposal.draft;
  await undoStack(host.server, journal, task.progress);
  await undo(host, journal, stored, task.progress);
}

/** Hands one release to Swarm. Until it saves the record, whatever it has done can be undone. */
export async function rollOutStack(release: StackRelease, stored: AppRecord | undefined): Promise<void> {
  const { task, proposal, journal, steps, node } = release;
  const { progress, signal } = task;
  const { draft, next } = proposal;
  const { host } = draft;
  const images = await progress.phase('push', () => shareImages(proposal, task));
  const held = steps.filter(({ hold }) => hold).map(({ service }) => service);
  const changing = steps.filter(({ kind }) => kind === 'create' || kind === 'update').map(({ service }) => service);
  let letThrough = async (): Promise<void> => {};
  try {
    await host.records.begin(journal, draft.manifest);
    const files = await shareFiles(draft);
    for (const step of steps.filter(({ kind }) => kind !== 'keep')) progress.info(describeStackStep(step));
    letThrough = await progress.phase('drain', () => holdRequests(release, held));
    const yielding = steps.filter(({ kind }) => kind === 'yield').map(({ service }) => service);
    await progress.phase('stop', () => suspendServices(host.server, journal, yielding));
    for (const note of await swapFiles(host.server, journal.swap)) progress.warn(note);
    await makeMountedFolders(proposal);
    const convergence = new Convergence(host, next, await observeServices(host.server, next.app), signal);
    await progress.phase('create', () => deployStack(proposal, { images, files, node }));
    await progress.phase('ready', async () => {
      await convergence.replaced(held);
      await convergence.answering(held);
      await host.proxy.control.flip(slotsOf(next));
      await letThrough();
      await convergence.completed();
      await convergence.answering(changing);
    });
    await progress.phase('switch', () => route(host, next));
  } catch (error) {
    await takeBack(release, stored).catch((trouble) => {
      throw new Outage(
        `${messageOf(error)}\nUndoing it was cut short, and goes on as soon as it can: ${messageOf(trouble)}`,
      );
    });
    throw error;
  } finally {
    await letThrough().catch(() => {});
  }
  await host.records.save(next);
}
