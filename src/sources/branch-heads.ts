import pLimit from 'p-limit';
import type { Config, Source } from '../config/load.js';
import type { Branches } from '../git/remote.js';
import { newestTag } from '../git/tags.js';
import { unique } from '../lists.js';
import { toLabel } from '../names/label.js';
import type { Target } from '../store/targets.js';
import { findApps } from './find-apps.js';
import { findSource, mirrorOf, repoName, sourcesOf } from './sources.js';

const ASK_MS = 2500;

/** Targets for a source that was never synced, as far as they can be told. */
async function unsynced(config: Config, source: Source, ask: boolean): Promise<Target[]> {
  const mirror = mirrorOf({ ...config, git_timeout: '10s' }, source, source.url);
  const branches = ask && source.apps ? await mirror.fetch(true).catch(() => undefined) : undefined;
  const targets: Target[] = [];
  for (const { branch = branches?.default ?? '', profiles } of source.tracks) {
    const head = branches?.heads[branch] ?? '';
    const tree = head
      ? await (await import('../git/tree.js')).Tree.load(mirror, head, source.trusted).catch(() => undefined)
      : undefined;
    const apps = tree
      ? findApps(source, source.url, tree)
      : source.apps
        ? []
        : [{ app: source.name ?? toLabel(repoName(source.url)), folder: '.' }];
    targets.push(
      ...apps.flatMap((app) =>
        profiles.map((profile) => ({ ...app, profile, repo: source.url, source: 0, branch, head, after: [] })),
      ),
    );
  }
  return targets;
}

/** The targets with each branch head as the forge has it now. Nothing is stored, and a slow forge is not waited for. */
export async function targetsAtHeads(config: Config, stored: Target[], ask: boolean): Promise<Target[]> {
  const fresh = await Promise.all(
    config.sources
      .filter(({ repo }) => repo && !stored.some((target) => target.repo === repo))
      .map((source) => unsynced(config, source, ask)),
  );
  const targets = [
    ...stored,
    ...fresh
      .flat()
      .filter(({ app, profile }) => !stored.some((target) => target.app === app && target.profile === profile)),
  ];
  if (!ask) return targets;
  const { listBranches } = await import('../git/remote.js');
  const signal = AbortSignal.timeout(ASK_MS);
  const listings = new Map<string, Branches | undefined>();
  const limit = pLimit(8);
  const list = async (url: string): Promise<void> => {
    const sources = sourcesOf(config, url);
    const source = sources.find(({ tags }) => tags) ?? sources[0];
    if (source && !signal.aborted)
      listings.set(url, await listBranches({ ...source, url }, ASK_MS, signal).catch(() => undefined));
  };
  await Promise.all(unique(targets.map(({ repo }) => repo)).map((url) => limit(list, url)));
  return targets.map((target) => {
    const listing = listings.get(target.repo);
    const patterns = target.previewOf ? undefined : findSource(config, target)?.tags;
    const tag = patterns && newestTag(listing?.tags ?? [], patterns);
    if (patterns) return tag ? { ...target, branch: tag.name, head: tag.commit } : target;
    const branch = target.branch || (listing?.default ?? '');
    return { ...target, branch, head: listing?.heads[branch] ?? target.head };
  });
}
