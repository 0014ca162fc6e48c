import type { Config, Source } from '../config/load.js';
import type { Push } from '../forge/delivery.js';
import { pathSegments } from '../git/remote.js';
import { matchesTag } from '../git/tags.js';
import { isPreviewBranch } from '../sources/find-apps.js';
import { discover, repoName, sourcesOf } from '../sources/sources.js';

export interface Match {
  source: Source;
  /** From the config, never from the payload. */
  repo: string;
}

/** How many of the push's first segments end the path of this URL, which may start with a folder that the forge is under. */
function overlap(url: string, pushed: string[]): number {
  const own = pathSegments(url);
  let length = Math.min(own.length, pushed.length);
  while (length > 0 && own.slice(-length).join('/') !== pushed.slice(0, length).join('/').toLowerCase()) length--;
  return length;
}

/** The sources that a push is about, by owner and name: the forge's public URL is often not the one that davit clones by. */
export function matchSources(config: Config, push: Push): Match[] {
  const pushed = push.repo.split('/');
  const listed = config.sources.filter(
    (source) => source.repo && repoName(source.url) === pushed.at(-1)?.toLowerCase(),
  );
  const exact = listed.filter((source) => pushed.length > 1 && overlap(source.url, pushed) === pushed.length);
  const discovered = config.sources.flatMap((source) => {
    const owners = overlap(source.url, pushed.slice(0, -1));
    const repo = owners > 0 ? discover(source, pushed.slice(owners).join('/')) : undefined;
    return repo ? sourcesOf(config, repo).map((each) => ({ source: each, repo })) : [];
  });
  if (exact.length === 0 && discovered[0]) return [discovered[0]];
  // A URL such as nas:blog.git names no owner to compare, and one of a mirror may name only the last of several groups.
  const partial = listed.filter(
    ({ url }) => pathSegments(url).length === 1 || pathSegments(url).at(-2) === pushed.at(-2)?.toLowerCase(),
  );
  return (exact.length > 0 ? exact : partial).map((source) => ({ source, repo: source.url }));
}

/** Why a push gives a source nothing to do, if so. `known` has the branches that the repo's apps were last found on. */
export function reasonToIgnore(source: Source, push: Push, known: string[]): string | undefined {
  const tag = /^refs\/tags\/(.+)$/.exec(push.ref)?.[1];
  const onlyTags = source.tags && `Only tags like ${source.tags.join(', ')} are deployed.`;
  if (tag) return source.tags && matchesTag(source.tags, tag) ? undefined : (onlyTags ?? 'Tags are not deployed.');
  const branch = /^refs\/heads\/(.+)$/.exec(push.ref)?.[1];
  if (!branch) return 'The push is not to a branch.';
  const defaults = push.defaultBranch ? [push.defaultBranch, ...known] : known.length > 0 ? known : [branch];
  const tracked = source.tracks.flatMap((track) => track.branch ?? defaults);
  if (isPreviewBranch(source, branch) && !tracked.includes(branch)) return undefined;
  if (onlyTags) return onlyTags;
  if (push.deleted) return `The branch ${branch} was deleted, so there is nothing to deploy.`;
  return tracked.includes(branch)
    ? undefined
    : `The branch ${branch} is not deployed; ${[...new Set(tracked)].join(', ')} is.`;
}
