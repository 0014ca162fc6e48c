import type { Agent } from '../agent/agent.js';
import type { Source } from '../config/load.js';
import { prepareHosts } from '../dns/keeper.js';
import { DavitError, messageOf } from '../errors/failure.js';
import { formatProblem } from '../errors/problem.js';
import type { Tree } from '../git/tree.js';
import { claimOf } from '../host/claim.js';
import { observe } from '../host/observe.js';
import { type AppRecord, type KeptRelease, sectionOf, urlsOf } from '../host/record.js';
import { joinProxyNetwork, route, staticFilesOf } from '../host/traffic.js';
import type { HistoryEntry } from '../jobs/history.js';
import type { Opened, Task } from '../jobs/job.js';
import { unique } from '../lists.js';
import { digest } from '../names/digest.js';
import { refuseClashes, refuseTwin } from '../plan/clashes.js';
import { keepOnlyImages, provideImages } from '../plan/images.js';
import { isNewVersion, newAttempt, type Proposal, propose, proposeSwap } from '../plan/plan.js';
import { type Draft, draftRelease } from '../plan/revision.js';
import { hostsOf } from '../proxy/site.js';
import { journalOf, Rollout } from '../runtime/compose/rollout.js';
import { finish } from '../runtime/compose/settle.js';
import { LABEL } from '../server/containers.js';
import { stageFiles } from '../server/files.js';
import { allFinished } from '../server/waiting.js';
import type { Target } from '../store/targets.js';

/** What to make live. Deploy, rollback, heal and adopt differ only in this. */
export interface Intent {
  target: Target;
  source: Source;
  tree: Tree;
  /** Go back to this release, with its images. */
  restore?: KeptRelease;
  pinnedOver?: string;
  holdAll?: string;
  /** A stack that was started by hand, to take over. */
  adopt?: { project: string; folder?: string; check(proposal: Proposal): void };
  /** Gains the paths of the repo that the app depends on. */
  inputs: Set<string>;
}

/** Two profiles on one engine would share an app's volumes under one project name, so the later gets its own. */
async function projectOverride(
  { config, store }: Agent,
  { host }: Opened,
  { target, source }: Intent,
): Promise<string | undefined> {
  const { name, docker, root } = host.profile;
  if (config.profiles.size === 1) return undefined;
  const order = source.tracks.flatMap((track) => track.profiles);
  const earlier = order
    .slice(0, Math.max(0, order.indexOf(name)))
    .filter((other) => config.profiles.get(other)?.docker === docker);
  const undeployed = earlier.some((profile) => !store.targets.get({ app: target.app, profile })?.live);
  const namesakes = await observe(host.server, { label: [`${LABEL.app}=${target.app}`] });
  return undeployed || namesakes.some(({ labels }) => labels[LABEL.root] !== root)
    ? `${target.app}-${name.toLowerCase()}`
    : undefined;
}

export async function draftFor(agent: Agent, opened: Opened, intent: Intent): Promise<Draft> {
  const { host, stored } = opened;
  const { target, source, tree, adopt, inputs } = intent;
  // The name decides which volumes the app gets, so it never changes once it is in use.
  const project = adopt?.project ?? stored?.project ?? (await projectOverride(agent, opened, intent));
  const live = await host.records.manifest(stored);
  return draftRelease({
    config: agent.config,
    host,
    source,
    target,
    tree,
    inputs,
    live,
    records: opened.records,
    project,
    folder: adopt?.folder ?? stored?.folder,
  });
}

function refuseTakeover({ stored }: Opened, { target, source }: Intent): void {
  if (!stored || source.trusted || stored.source.repo === target.repo) return;
  throw new DavitError(
    `The name ${target.app} and its data belong to ${stored.source.repo}. Rename the repo, or list it as a source with repo:.`,
  );
}

/** Reads, checks and builds a commit, and stages its files. Nothing that runs is touched. */
export async function prepare(
  { agent, job, progress, signal }: Task,
  opened: Opened,
  intent: Intent,
): Promise<Proposal> {
  const { host, live } = opened;
  const { restore, tree, holdAll } = intent;
  refuseTakeover(opened, intent);
  const draft = await progress.phase('validate', () => draftFor(agent, opened, intent));
  for (const warning of draft.warnings) progress.output(formatProblem(warning));
  const attempt = newAttempt();
  const stage = async (): Promise<Proposal['swap']> => {
    const swap = await proposeSwap(draft, attempt);
    const blobs = new Map([...tree.entries.values()].map((entry) => [entry.oid, entry]));
    const read = tree.reader(swap.changes.flatMap(({ to }) => blobs.get(to?.oid ?? '') ?? []));
    if (swap.changes.length > 0)
      await stageFiles(host.server, swap, async (oid) => draft.decrypted.get(oid) ?? read(oid));
    return swap;
  };
  host.proxy.control.warmUp();
  const options = { kept: restore?.images, pull: job.options.pull, progress, signal };
  const [images, swap] = await allFinished([progress.phase('build', () => provideImages(draft, options)), stage()]);
  // A build can take long, so look at the server only now.
  const [everything, { records }] = await Promise.all([observe(host.server), host.records.read(), host.open()]);
  const proposal = await propose({
    draft,
    images,
    swap,
    attempt,
    everything,
    before: live,
    skipJobs: !!restore,
    holdAll,
  });
  const claim = claimOf(proposal.next);
  if (intent.adopt) intent.adopt.check(proposal);
  else if (!live) refuseTwin(claim, everything);
  refuseClashes(claim, draft, records, everything);
  host.claims.set(claim.app, claim);
  return proposal;
}

export function numberRelease(
  proposal: Proposal,
  { release }: HistoryEntry,
  { restore, pinnedOver }: Intent,
  keep: number,
): void {
  const { before, next } = proposal;
  const isNew = !restore && isNewVersion(proposal);
  Object.assign(next, {
    release: release.number,
    message: release.message,
    pinnedOver,
    origin: isNew ? release.number : (restore?.number ?? next.origin),
  });
  if (!isNew) return;
  const images = Object.fromEntries(Object.entries(next.services).map(([name, { imageId }]) => [name, imageId]));
  const kept = {
    number: release.number,
    commit: next.commit,
    message: next.message,
    at: next.deployedAt,
    parent: before?.origin,
    images,
    statics: Object.values(next.statics),
  };
  // What was live stays within reach, however many releases lie between.
  const repeats = (other: KeptRelease): boolean =>
    other.number !== kept.parent && other.commit === kept.commit && digest(other.images) === digest(images);
  const earlier = next.kept
    .filter((other) => !repeats(other))
    .toSorted((a, b) => Number(b.number === kept.parent) - Number(a.number === kept.parent))
    .slice(0, keep - 1);
  next.kept = [kept, ...earlier.sort((a, b) => b.number - a.number)];
}

/** Has Caddy check the sites, ships static files, and returns the hosts that are new. */
export async function readySites(
  { agent, progress }: Task,
  { draft, routing, before, next }: Proposal,
): Promise<string[]> {
  const { host, tree } = draft;
  const fresh = hostsOf(next.sites).filter((name) => !hostsOf(before?.sites ?? []).includes(name));
  await host.proxy.check(sectionOf(next));
  for (const [link, set] of routing.statics) await staticFilesOf(host, next.app).ship(set, tree, before?.statics[link]);
  if (fresh.length > 0) await prepareHosts(agent, host, fresh, progress);
  return fresh;
}

export async function prune(
  { host }: Pick<Opened, 'host'>,
  { app, kept, services, statics }: AppRecord,
): Promise<void> {
  const images = [
    ...kept.flatMap((release) => Object.values(release.images)),
    ...Object.values(services).map(({ imageId }) => imageId),
  ];
  await Promise.all([
    keepOnlyImages(host.server, app, unique(images)),
    staticFilesOf(host, app).prune([...Object.entries(statics).flat(), ...kept.flatMap((release) => release.statics)]),
  ]);
}

/** Nothing needs a release. The proxy is still checked, as its templates or its volume may have changed. */
export async function confirm(proposal: Proposal, before: AppRecord, { pinnedOver }: Intent): Promise<AppRecord> {
  const { host, model } = proposal.draft;
  const { commit, source } = proposal.next;
  const record = { ...before, commit, source, pinnedOver };
  await joinProxyNetwork(host, record, model);
  await route(host, record);
  if (JSON.stringify(record) !== JSON.stringify(before)) await host.records.save(record);
  return record;
}

/** Says that a release is live, once its new hosts can be reached. */
export async function announce(
  { agent, progress }: Task,
  { draft: { host }, next }: Proposal,
  entry: HistoryEntry,
  freshHosts: string[],
): Promise<void> {
  agent.events.emit('sites', host.profile.name);
  await host.proxy.waitForCertificates(freshHosts);
  const seconds = ((Date.now() - entry.release.started_at) / 1000).toFixed(1);
  progress.info(
    `Live after ${seconds} s${next.sites.length > 0 ? ` at ${urlsOf(next, host.profile).join(', ')}` : ''}`,
  );
}

async function goAhead(task: Task, opened: Opened, intent: Intent, entry: HistoryEntry): Promise<AppRecord> {
  const { agent, progress, signal } = task;
  const { host, stored, live } = opened;
  const proposal = await prepare(task, opened, intent);
  const { next, plan, swap, routing } = proposal;
  const freshHosts = await progress.phase('sites', () => readySites(task, proposal));
  const idle = plan.steps.length + plan.leaving.length + swap.changes.length === 0;
  if (live && idle && !live.stopped && !isNewVersion(proposal) && entry.release.kind !== 'rollback') {
    if (entry.release.kind === 'deploy') progress.info('Nothing to change.');
    return confirm(proposal, live, intent);
  }
  entry.begin();
  if (routing.hint && !intent.restore) progress.warn(routing.hint);
  numberRelease(proposal, entry, intent, agent.config.keep_releases);
  const journal = journalOf(proposal);
  await new Rollout(proposal, journal, progress, signal).run(stored);
  await announce(task, proposal, entry, freshHosts);
  // The release is live whatever happens from here on. What is left undone stays in the journal for the next look.
  await progress
    .phase('retire', () => allFinished([finish(host, journal, next, progress, live), prune(opened, next)]))
    .catch((error) => {
      progress.warn(`Clearing up was cut short, and goes on later: ${messageOf(error)}`);
    });
  return next;
}

/** Makes one commit of one app live, or leaves the earlier release serving and throws the cause. */
export async function release(task: Task, opened: Opened, intent: Intent, entry: HistoryEntry): Promise<AppRecord> {
  const { host } = opened;
  try {
    const act =
      host.profile.orchestrator === 'swarm' ? (await import('../runtime/swarm/release.js')).releaseStack : goAhead;
    return await act(task, opened, intent, entry);
  } catch (error) {
    await host.records.tidy(intent.target.app).catch(() => {});
    throw error;
  } finally {
    host.claims.delete(intent.target.app);
  }
}
