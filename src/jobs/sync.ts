import type { Agent } from '../agent/agent.js';
import type { Source } from '../config/load.js';
import { DavitError, messageOf, Outage } from '../errors/failure.js';
import type { Branches } from '../git/remote.js';
import { Tree } from '../git/tree.js';
import { distinctPreviewName, findApps, isPreviewBranch, previewName } from '../sources/find-apps.js';
import { findSource, mirrorOf, sourcesOf } from '../sources/sources.js';
import { alreadyTried, carryOver } from '../sources/tried.js';
import type { Target, TargetId } from '../store/targets.js';
import type { Task } from './job.js';

interface Found {
  target: Target;
  source: Source;
  tree: Tree;
}

/** One look at a repo. */
interface Survey {
  repo: string;
  branches: Branches;
  found: Found[];
  /** Branches that could not be read. Their apps are not taken for gone. */
  unread: string[];
  faults: string[];
}

const keyOf = ({ app, profile }: TargetId): string => `${app} ${profile}`;

/** A preview keeps the name that it was given, and takes no other's. */
function namePreview(branch: string, app: string, known: Target[], { found }: Survey): string {
  const plain = previewName(branch, app);
  const taken = [...known, ...found.map(({ target }) => target)].some((other) => other.app === plain);
  const earlier = known.find((target) => target.branch === branch && target.previewOf === app)?.app;
  return earlier ?? (taken ? distinctPreviewName(branch, app) : plain);
}

async function surveySource(
  { agent, progress, signal }: Task,
  survey: Survey,
  source: Source,
  index: number,
): Promise<void> {
  const { repo, branches } = survey;
  const known = agent.store.targets.all().filter((target) => target.repo === repo);
  const add = async (branch: string, profiles: string[], preview: boolean): Promise<void> => {
    const head = branches.heads[branch] ?? '';
    const tree = await Tree.load(mirrorOf(agent.config, source, repo, signal), head, source.trusted).catch((error) => {
      if (error instanceof Outage && !preview) throw error;
      survey.unread.push(branch);
      survey.faults.push(`${branch}: ${messageOf(error)}`);
    });
    const [hole] = [...(tree?.missing ?? [])];
    if (hole) survey.unread.push(branch);
    if (hole && !preview)
      progress.warn(`The submodule ${hole[0]} is missing, and apps that use it wait. ${hole[1].message}`);
    for (const { app, folder } of tree ? findApps(source, repo, tree) : []) {
      const name = preview ? namePreview(branch, app, known, survey) : app;
      for (const [position, profile] of profiles.entries()) {
        const after = source.rollout === 'ordered' ? profiles.slice(0, position) : [];
        const target = {
          app: name,
          profile,
          repo,
          source: index,
          branch,
          folder,
          head,
          after,
          previewOf: preview ? app : undefined,
        };
        survey.found.push({ target, source, tree: tree as Tree });
      }
    }
  };
  const tracked = source.tracks.map(({ branch, profiles }) => ({
    branch: branch ?? branches.default ?? 'main',
    profiles,
  }));
  for (const { branch, profiles } of tracked) {
    if (branches.heads[branch]) await add(branch, profiles, false);
    else survey.unread.push(branch);
    if (!branches.heads[branch] && source.repo)
      survey.faults.push(`${repo} has no branch ${branch}. Push it, or correct branch in davit.yaml.`);
  }
  const isRunning = (branch: string): number =>
    Number(known.some((target) => target.branch === branch && !target.gone));
  const wanted = Object.keys(branches.heads).filter(
    (branch) => isPreviewBranch(source, branch) && !tracked.some((track) => track.branch === branch),
  );
  for (const [position, branch] of wanted.sort((a, b) => isRunning(b) - isRunning(a)).entries()) {
    if (position < (source.previews?.max ?? 0))
      await add(branch, [source.previews?.profile ?? tracked[0]?.profiles[0] ?? ''], true);
    else
      progress.warn(
        `${branch} gets no preview, as the repo has ${source.previews?.max} already. Delete a branch, or raise previews.max.`,
      );
  }
}

/** Of two apps with one name, the one that had it first keeps it. */
function refuseNamesakes({ config, store }: Agent, survey: Survey): void {
  const claims = survey.found.map((found) => {
    const stored = store.targets.get(found.target);
    return { found, stored, holds: stored?.repo === found.target.repo && stored.folder === found.target.folder };
  });
  const accepted = new Map<string, Found>();
  for (const { found, stored } of claims.sort((a, b) => Number(b.holds) - Number(a.holds))) {
    const { target } = found;
    const elsewhere =
      stored && stored.repo !== target.repo && !stored.gone && findSource(config, stored) ? stored : undefined;
    const other = elsewhere ?? accepted.get(keyOf(target))?.target;
    const place = ({ repo, folder }: Target): string => (folder === '.' ? repo : `${folder} in ${repo}`);
    if (other)
      survey.faults.push(
        `${place(target)} is not deployed: the name ${target.app} is taken by ${place(other)}. Rename one, or give the source a name.`,
      );
    else accepted.set(keyOf(target), found);
  }
  survey.found = survey.found.filter((found) => accepted.get(keyOf(found.target)) === found);
}

function recordTargets({ store }: Agent, { repo, found: all }: Survey): void {
  for (const found of all) {
    const stored = store.targets.get(found.target);
    found.target = {
      ...found.target,
      live: stored?.live,
      tried: stored?.repo === repo && stored.folder === found.target.folder ? stored.tried : undefined,
    };
    if (JSON.stringify(found.target) !== JSON.stringify(stored)) store.targets.put(found.target);
  }
}

function whyGone(target: Target, { found }: Survey): string {
  const moved = found.filter((each) => each.target.app === target.app).map((each) => each.target.profile);
  if (moved.length > 0)
    return `it now deploys to ${moved.join(', ')}; its data did not move, and stays on ${target.profile}`;
  if (target.previewOf) return `the branch ${target.branch} is gone`;
  return target.folder === '.' ? 'the repo has nothing to deploy' : `its folder ${target.folder} is gone`;
}

function retireGone({ agent, job, progress }: Task, survey: Survey): void {
  const { store, config } = agent;
  const present = new Set(survey.found.map(({ target }) => keyOf(target)));
  const missing = store.targets.all().filter((target) => target.repo === survey.repo && !present.has(keyOf(target)));
  for (const target of missing.filter(({ branch }) => !survey.unread.includes(branch))) {
    const gone = whyGone(target, survey);
    const moved = survey.found.some((each) => each.target.app === target.app);
    const pruned = target.previewOf || (findSource(config, target)?.prune && !moved);
    store.targets.update(target, { gone, tried: undefined });
    if (pruned)
      agent.enqueue({
        kind: 'remove',
        subject: target.app,
        profile: target.profile,
        trigger: job.trigger,
        options: { ifGone: true },
      });
    else if (!target.live && !agent.busyApps(target.profile).includes(target.app)) store.targets.delete(target);
    else if (!target.gone)
      progress.warn(
        `${target.app} is left running, though ${gone}. \`davit remove ${target.app} --profile ${target.profile}\` takes it down.`,
      );
  }
}

/** Fetches a repo, and records which apps it has now. */
export async function discoverTargets(task: Task, repo: string): Promise<Survey> {
  const { agent, progress, signal } = task;
  const sources = sourcesOf(agent.config, repo);
  if (!sources[0]) throw new DavitError(`No source in davit.yaml names ${repo} any more.`);
  const needDefault = sources.some(({ tracks }) => tracks.some((track) => !track.branch));
  const mirror = mirrorOf(agent.config, sources[0], repo, signal);
  const survey: Survey = {
    repo,
    branches: await progress.phase('fetch', () => mirror.fetch(needDefault)),
    found: [],
    unread: [],
    faults: [],
  };
  for (const [index, source] of sources.entries()) await surveySource(task, survey, source, index);
  refuseNamesakes(agent, survey);
  agent.store.together(() => recordTargets(agent, survey));
  retireGone(task, survey);
  if (task.job.options.discoverOnly) agent.store.setFact(`fetched:${repo}`, Date.now());
  return survey;
}

/** Queues a deploy for each app of a repo whose inputs changed. At start-up, every app is checked against its server. */
export async function sync(task: Task): Promise<void> {
  const { agent, job } = task;
  const { found, faults } = await discoverTargets(task, job.subject);
  const unfinished = agent.store.jobs
    .unfinished()
    .filter(({ attempts, state }) => state === 'running' || attempts === 0);
  const consider = ({ target, source, tree }: Found): void => {
    const { app, profile, tried } = target;
    // A job that is under way may be taking the app away from what was last tried.
    const busy = unfinished.some((other) => other.subject === app && other.profile === profile);
    if (job.trigger === 'start' || busy || !tried || !alreadyTried(agent.config, source, target, tree)) {
      agent.enqueue({ kind: 'deploy', subject: app, profile, trigger: job.trigger });
    } else carryOver(agent.store, target);
  };
  if (!job.options.discoverOnly) agent.store.together(() => found.forEach(consider));
  if (faults.length > 0) throw new DavitError(faults.join('\n'));
}
