import type { Config, Source } from '../config/load.js';
import type { DataSource } from '../data/put-back.js';
import { mask } from '../errors/mask.js';
import { Tree } from '../git/tree.js';
import type { KeptRelease } from '../host/record.js';
import type { Plan } from '../plan/plan.js';
import type { Revision } from '../plan/revision.js';
import type { HttpAnswer } from '../project/automatic/guess.js';
import { mirrorOf, sourceOf } from '../sources/sources.js';
import type { Progress } from '../store/progress.js';
import type { Release } from '../store/releases.js';
import type { Target, Targets } from '../store/targets.js';

/** What to make live. Deploy, rollback, heal and adopt differ only in this. */
export interface ReleaseRequest {
  target: Target;
  source: Source;
  tree: Tree;
  /** The commit's subject. */
  message: string;
  /** Pull images and base images again. */
  pull?: boolean;
  /** Pull only these services' images again. */
  refresh?: string[];
  /** Go back to this release, with its images. */
  restore?: KeptRelease;
  /** Takes the place of the app's data. */
  replacement?: DataSource;
  /** Follows the error, if it fails. */
  advice?: string;
  pinnedOver?: string;
  holdAll?: string;
  /** Services that get new containers, changed or not. */
  restart?: string[];
  /** Of the ports that were asked whether they speak HTTP. */
  answers?: HttpAnswer[];
  /** A stack that was started by hand, to take over. */
  adopt?: { project: string; folder?: string; check(plan: Plan): void };
  /** Gains the paths of the repo that the app depends on. */
  inputs: Set<string>;
}

/** What a release needs from the process that runs it. */
export interface ReleaseContext {
  config: Config;
  targets: Targets;
  progress: Progress;
  signal: AbortSignal;
  /** Its line in the app's history, which `begin` writes once there is something to do. */
  history: { release: Release; begin(): void };
  /** Returns once the networks, volumes, containers and apps that it needs are there. */
  waitForOthers(revision: Revision): Promise<void>;
  /** Runs just before the proxy first serves these hosts. */
  prepareHosts(hosts: string[]): Promise<void>;
  onLive(): void;
}

/** The request to make this commit live. */
export async function requestFor(
  config: Config,
  target: Target,
  commit: string,
  signal?: AbortSignal,
): Promise<ReleaseRequest> {
  const source = sourceOf(config, target);
  const mirror = mirrorOf(config, source, target.repo, signal);
  const [tree, early] = await Promise.all([
    Tree.load(mirror, commit, source.trusted),
    mirror.subject(commit).catch(() => undefined),
  ]);
  return { target, source, tree, message: mask(early ?? (await mirror.subject(commit))), inputs: new Set() };
}
