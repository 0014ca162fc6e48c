import type { Config, Source } from '../config/load.js';
import { messageOf } from '../errors/failure.js';
import type { Tree } from '../git/tree.js';
import type { AppRecord } from '../host/record.js';
import { digest } from '../names/digest.js';
import type { Store } from '../store/store.js';
import type { Target } from '../store/targets.js';
import { secretsOf } from './sources.js';

/** Sums up what a deploy of this app reads. In a monorepo that is its own paths; for a whole repo, any new commit counts. */
export function inputDigest(config: Config, source: Source, target: Target, tree: Tree, paths: string[]): string {
  const { variables, compose_override, domain } = config.profiles.get(target.profile) ?? {};
  const settings = [source.trusted, source.compose_files, source.compose_profiles, variables, compose_override, domain];
  // Only where there is one, so that the digests of other apps stay as they were stored.
  if (source.secrets_command) settings.push(source.secrets_command);
  let secrets: unknown;
  try {
    secrets = secretsOf(config, target);
  } catch (error) {
    // The deploy reports it, for this app alone.
    secrets = messageOf(error);
  }
  return digest([target.folder === '.' ? tree.commit : tree.digestOf([target.folder, ...paths]), settings, secrets]);
}

/** Whether the last attempt, good or bad, already had exactly these inputs. */
export function alreadyTried(config: Config, source: Source, target: Target, tree: Tree): boolean {
  return !!target.tried && target.tried.digest === inputDigest(config, source, target, tree, target.tried.paths);
}

/** For a commit that left the app's inputs as they were: what is live counts as that commit. */
export function carryOver({ targets }: Store, target: Target): void {
  const { tried, head } = target;
  if (tried?.attempt && tried.commit !== head) targets.update(target, { tried: { ...tried, commit: head } });
}

/** A later commit that changed none of the app's inputs is as live as the one that was deployed. */
export function liveCommit(record: AppRecord, target: Target | undefined): string {
  return target?.tried?.attempt === record.attempt ? target.tried.commit : record.commit;
}
