import { posix } from 'node:path';
import picomatch from 'picomatch';
import type { Source } from '../config/load.js';
import type { Tree } from '../git/tree.js';
import { digest } from '../names/digest.js';
import { toLabel } from '../names/label.js';
import { COMPOSE_NAMES } from '../project/inputs.js';
import { repoName } from './sources.js';

export interface FoundApp {
  app: string;
  folder: string;
}

/** The apps that a source has in one commit. */
export function findApps(source: Source, repo: string, tree: Tree): FoundApp[] {
  const holds = (folder: string, names: string[]): boolean =>
    names.some((name) => tree.kind(posix.join(folder, name)) === 'file');
  const composeFiles = source.compose_files?.slice(0, 1) ?? COMPOSE_NAMES;
  if (!source.apps) {
    const skipped = source.owner && !holds('.', [...composeFiles, 'Dockerfile']);
    return skipped ? [] : [{ app: source.name ?? toLabel(repoName(repo)), folder: '.' }];
  }
  const matches = picomatch(source.apps.map((pattern) => posix.normalize(pattern).replace(/\/$/, '')));
  const folders = tree.allFolders().filter((folder) => matches(folder) && holds(folder, composeFiles));
  return folders.map((folder) => ({ app: toLabel(folder === '.' ? repoName(repo) : posix.basename(folder)), folder }));
}

/** `<branch>--<app>`. No label holds two hyphens in a row, so this is never another app's name. */
export function previewName(branch: string, app: string): string {
  const short = toLabel(app, 40);
  return `${toLabel(branch, 61 - short.length)}--${short}`;
}

/** For a branch such as `fix/a`, once `fix-a` has taken the plain name. */
export function distinctPreviewName(branch: string, app: string): string {
  return previewName(`${toLabel(branch, 14)}-${digest(branch, 6)}`, app);
}

export function isPreviewBranch(source: Source, branch: string): boolean {
  return !!source.previews && picomatch.isMatch(branch, source.previews.branches, { bash: true });
}
