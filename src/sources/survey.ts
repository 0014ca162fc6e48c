import type { Config, Source } from '../config/load.js';
import { DavitError, messageOf, Outage } from '../errors/failure.js';
import type { Branches } from '../git/remote.js';
import { newestTag } from '../git/tags.js';
import { Tree } from '../git/tree.js';
import type { Progress } from '../store/progress.js';
import type { Store } from '../store/store.js';
import type { Target } from '../store/targets.js';
import { keyOf } from '../store/targets.js';
import { headsOf, recallHeads } from './branch-heads.js';
import { distinctPreviewName, findApps, isPreviewBranch, previewName } from './find-apps.js';
import { findSource, mirrorOf, sourcesOf } from './sources.js';

export interface Found {
  target: Target;
  source: Source;
  tree: Tree;
}

/** One look at a repo. */
export interface Survey {
  repo: string;
  branches: Branches;
  fetchedAt: number;
  found: Found[];
  /** Branches that could not be read. Their apps are not taken for gone. */
  unread: string[];
  faults: string[];
}

export interface SurveyContext {
  config: Config;
  store: Store;
  progress: Progress;
  signal: AbortSignal;
}

/** A preview keeps the name that it was given, and takes no other's. */
function namePreview(branch: string, app: string, known: Target[], { found }: Survey): string {
  const plain = previewName(branch, app);
  const taken = [...known, ...found.map(({ target }) => target)].some((other) => other.app === plain);
  const earlier = known.find((target) => target.branch === branch && target.previewOf === app)?.app;
  return earlier ?? (taken ? distinctPreviewName(branch, app) : plain);
}

async function surveySource(
  { config, store: { targets }, progress, signal }: SurveyContext,
  survey: Survey,
  source: Source,
  index: number,
): Promise<void> {
  const { repo, branches } = survey;
  const known = targets.all().filter((target) => target.repo === repo);
  const add = async (branch: string, usual: string[], preview: boolean, commit?: string): Promise<void> => {
    const head = commit ?? branches.heads[branch] ?? '';
    const tree = await Tree.load(mirrorOf(config, source, repo, signal), head, source.trusted).catch((error) => {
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
      const profiles =
        (!preview && Object.hasOwn(source.app_profiles ?? {}, app) && source.app_profiles?.[app]) || usual;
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
  const tag = source.tags && newestTag(branches.tags ?? [], source.tags);
  if (tag) await add(tag.name, source.tracks[0]?.profiles ?? [], false, tag.commit);
  else if (source.tags) {
    survey.unread.push(...known.filter((target) => target.source === index).map(({ branch }) => branch));
    if (source.repo)
      survey.faults.push(`${repo} has no tag like ${source.tags.join(', ')}. Push one, or correct tags in davit.yaml.`);
  }
  const tracked = source.tracks.map(({ branch, profiles }) => ({
    branch: branch ?? branches.default ?? 'main',
    profiles,
  }));
  for (const { branch, profiles } of source.tags ? [] : tracked) {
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
function refuseNamesakes({ config, store: { targets } }: SurveyContext, survey: Survey): void {
  const claims = survey.found.map((found) => {
    const stored = targets.get(found.target);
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

/** Fetches a repo, and finds the apps that it has now. */
export async function surveyRepo(context: SurveyContext, repo: string): Promise<Survey> {
  const { config, store, progress, signal } = context;
  const sources = sourcesOf(config, repo);
  if (!sources[0]) throw new DavitError(`No source in davit.yaml names ${repo} any more.`);
  const needDefault = sources.some(({ tracks }) => tracks.some((track) => !track.branch));
  const mirror = mirrorOf(config, sources[0], repo, signal);
  const fetch = async (): Promise<Branches> => {
    const branches = await progress.phase('fetch', () => mirror.fetch(needDefault));
    if (sources.some(({ tags }) => tags)) branches.tags = await mirror.fetchTags().then(() => mirror.tags());
    return branches;
  };
  const branches = await fetch().catch((error) => {
    recallHeads(store, repo);
    if (!signal.aborted) headsOf(store, repo).missed(error);
    throw error;
  });
  const survey: Survey = { repo, branches, fetchedAt: Date.now(), found: [], unread: [], faults: [] };
  for (const [index, source] of sources.entries()) await surveySource(context, survey, source, index);
  refuseNamesakes(context, survey);
  return survey;
}
