import picomatch from 'picomatch';
import type { Config, Source } from '../config/load.js';
import { loadSecrets } from '../config/load.js';
import { DavitError } from '../errors/failure.js';
import { toMs } from '../formats/duration.js';
import { Mirror } from '../git/mirror.js';
import { pathSegments } from '../git/remote.js';
import type { Target } from '../store/targets.js';

export function repoName(url: string): string {
  return pathSegments(url).at(-1) ?? '';
}

/**
 * The URL of an owner's repo, if the source takes that repo. The name is the only part that a payload has a say in.
 * It starts with any subgroups, which the default pattern `*` leaves out.
 */
export function discover(source: Source, name: string): string | undefined {
  const matches = (patterns: string[], text = name): boolean =>
    patterns.length > 0 && picomatch.isMatch(text, patterns, { nocase: true, dot: true });
  const segments = name.split('/');
  const excluded = [name, ...segments].some((each) => matches(source.exclude, each));
  const taken =
    source.owner && segments.every((each) => /^\w[\w.-]{0,99}$/.test(each)) && matches(source.include) && !excluded;
  return taken ? `${source.url}/${name}.git` : undefined;
}

/** The sources that deploy a repo. A repo that is listed by name is never also discovered. */
export function sourcesOf(config: Config, repo: string): Source[] {
  const listed = config.sources.filter((source) => source.repo === repo);
  const discovers = (source: Source): boolean =>
    discover(source, repo.slice(source.url.length + 1, -'.git'.length)) === repo;
  return listed.length > 0 ? listed : config.sources.filter(discovers).slice(0, 1);
}

export function findSource(config: Config, target: Pick<Target, 'repo' | 'source'>): Source | undefined {
  return sourcesOf(config, target.repo)[target.source];
}

export function sourceOf(config: Config, target: Target): Source {
  const source = findSource(config, target);
  if (source) return source;
  throw new DavitError(
    `No source in davit.yaml names ${target.repo} any more. Add it back, or run \`davit remove ${target.app}\`.`,
  );
}

export function mirrorOf(config: Config, source: Source, repo: string, signal?: AbortSignal): Mirror {
  return new Mirror(
    { ...source, url: repo },
    { dataDir: config.data_dir, timeoutMs: toMs(config.git_timeout), signal },
  );
}

export function secretsOf(config: Config, { app, profile, previewOf }: Target): Record<string, string> {
  return previewOf ? loadSecrets(config, `${previewOf}.preview`) : loadSecrets(config, app, profile);
}
