import type { Config, Source } from '../config/load.js';
import { toLabel } from '../names/label.js';
import type { Target } from '../store/targets.js';
import { findApps } from './find-apps.js';
import { mirrorOf, repoName } from './sources.js';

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

/** The stored targets, and those that the first sync of a new source will find. Only a monorepo is fetched, if `ask` allows. */
export async function withUnsynced(config: Config, stored: Target[], ask: boolean): Promise<Target[]> {
  const fresh = await Promise.all(
    config.sources
      .filter(({ repo }) => repo && !stored.some((target) => target.repo === repo))
      .map((source) => unsynced(config, source, ask)),
  );
  const isNew = ({ app, profile }: Target): boolean =>
    !stored.some((target) => target.app === app && target.profile === profile);
  return [...stored, ...fresh.flat().filter(isNew)];
}
