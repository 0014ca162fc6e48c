import type { Config, Source } from '../config/load.js';
import type { Push } from '../forge/delivery.js';
import { pathSegments } from '../git/remote.js';
import { isPreviewBranch } from '../sources/find-apps.js';
import { discover, sourcesOf } from '../sources/sources.js';

export interface Match {
  source: Source;
  /** From the config, never from the payload. */
  repo: string;
}

/** The sources that a push is about, by owner and name: the forge's public URL is often not the one that davit clones by. */
export function matchSources(config: Config, push: Push): Match[] {
  const name = push.repo.split('/').at(-1) ?? '';
  const [owner] = push.repo.toLowerCase().split('/').slice(-2, -1);
  const listed = config.sources.filter(
    (source) => source.repo && pathSegments(source.url).at(-1) === name.toLowerCase(),
  );
  const exact = listed.filter((source) => pathSegments(source.url).at(-2) === owner);
  const discovered = config.sources.flatMap((source) => {
    const repo = pathSegments(source.url).at(-1) === owner ? discover(source, name) : undefined;
    return repo ? sourcesOf(config, repo).map((each) => ({ source: each, repo })) : [];
  });
  if (exact.length === 0 && discovered[0]) return [discovered[0]];
  // A URL such as nas:blog.git names no owner to compare.
  const ownerless = listed.filter((source) => pathSegments(source.url).length === 1);
  return (exact.length > 0 ? exact : ownerless).map((source) => ({ source, repo: source.url }));
}

/** Why a push gives a source nothing to do, if so. `known` has the branches that the repo's apps were last found on. */
export function reasonToIgnore(source: Source, push: Push, known: string[]): string | undefined {
  if (push.ref.startsWith('refs/tags/')) return 'Tags are not deployed.';
  const branch = /^refs\/heads\/(.+)$/.exec(push.ref)?.[1];
  if (!branch) return 'The push is not to a branch.';
  const defaults = push.defaultBranch ? [push.defaultBranch, ...known] : known.length > 0 ? known : [branch];
  const tracked = source.tracks.flatMap((track) => track.branch ?? defaults);
  if (isPreviewBranch(source, branch) && !tracked.includes(branch)) return undefined;
  if (push.deleted) return `The branch ${branch} was deleted, so there is nothing to deploy.`;
  return tracked.includes(branch)
    ? undefined
    : `The branch ${branch} is not deployed; ${[...new Set(tracked)].join(', ')} is.`;
}
