import pLimit from 'p-limit';
import type { Config, Source } from '../config/load.js';
import { listBranches } from '../git/remote.js';
import { unique } from '../lists.js';
import { findSource, repoName } from '../sources/sources.js';
import type { Target } from '../store/targets.js';
import { ForgeApi } from './api.js';
import type { Push } from './delivery.js';
import { locateOnForge } from './place.js';

/** Gitea waits 5 s for the answer to a delivery. */
const PATIENCE_MS = 4000;

export interface Rename {
  source: Source;
  /** The URL that davit knows, which goes on being the one that it fetches. */
  repo: string;
  advice: string;
}

/** What to change once a repo has another name. An app is named after its repo, and finds its data by that name. */
export function renameAdvice(source: Source, { repo, app, previewOf, folder }: Target, newName: string): string {
  const keepName = !source.name && !source.apps && folder === '.' && repoName(newName) !== repoName(repo);
  const name = keepName ? `, with name: ${previewOf ?? app} so that the app keeps its data` : '';
  const change = source.owner
    ? `add a repo source for its new URL${name}, and exclude ${repoName(repo)} from the owner`
    : `set repo to its new URL${name}`;
  return `${repo} is now ${newName}. In davit.yaml, ${change}.`;
}

/** The forge's API knows. Without it, the old URL shows the very commit that was just pushed under the new name. */
async function isSameRepo(source: Source, repo: string, push: Push, signal: AbortSignal): Promise<boolean> {
  const place = locateOnForge(repo, source);
  const name = place && source.token && (await new ForgeApi(place, source.token, signal).fullName().catch(() => ''));
  if (name) return name.toLowerCase() === push.repo.toLowerCase();
  // The first push of a copy brings a commit that its original has too.
  if (/^0*$/.test(push.after) || /^0+$/.test(push.before)) return false;
  const { heads } = await listBranches({ ...source, url: repo }, PATIENCE_MS, signal);
  return heads[push.ref.replace(/^refs\/heads\//, '')] === push.after;
}

/** Which of these targets' repos a push under an unknown name is about. Only URLs from the config are asked. */
export async function findRename(config: Config, targets: Target[], push: Push): Promise<Rename | undefined> {
  const signal = AbortSignal.timeout(PATIENCE_MS);
  const likelyFirst = targets.toSorted((a, b) => Number(b.head === push.before) - Number(a.head === push.before));
  const limit = pLimit(8);
  let found = false;
  const ask = async (repo: string): Promise<Rename> => {
    const target = likelyFirst.find((each) => each.repo === repo) as Target;
    const source = findSource(config, target);
    if (!source || found || signal.aborted || !(await isSameRepo(source, repo, push, signal))) throw new Error(repo);
    found = true;
    return { source, repo, advice: renameAdvice(source, target, push.repo) };
  };
  return Promise.any(unique(likelyFirst.map(({ repo }) => repo)).map((repo) => limit(ask, repo))).catch(
    () => undefined,
  );
}
