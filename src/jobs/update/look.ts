import { mayPull } from '../../compose/pull-policy.js';
import type { Source } from '../../config/load.js';
import { DavitError } from '../../errors/failure.js';
import type { Mirror } from '../../git/mirror.js';
import type { Tree } from '../../git/tree.js';
import { type HostedApp, hostedApp } from '../../host/hosted-app.js';
import type { Revision } from '../../plan/revision.js';
import { readCommit } from '../../release/read.js';
import { requestFor } from '../../release/request.js';
import { alreadyTried, carryOver } from '../../sources/tried.js';
import { keyOf, type Target, type TargetId } from '../../store/targets.js';
import { Catalog } from '../../updates/catalog.js';
import { checkApp, siblingsOf } from '../../updates/check.js';
import { type Rewrite, rewrite } from '../../updates/edit.js';
import type { UpdateFindings } from '../../updates/model.js';
import { changesGit } from '../../updates/words.js';
import type { RunningJob } from '../job.js';
import { discoverTargets } from '../sync.js';

const REGISTRY_MS = 30_000;

/** An app at its branch head, as just fetched. */
export interface Head {
  target: Target;
  /** The target, and those of the app's other profiles that follow the same branch. */
  siblings: Target[];
  source: Source;
  tree: Tree;
  mirror: Mirror;
  heads: Record<string, string>;
}

/** What the registries offer for a head. */
export interface Look extends UpdateFindings {
  revision: Revision;
  isDeployed: boolean;
}

export async function fetchHead(running: RunningJob, id: TargetId): Promise<Head> {
  const { config, store } = running.agent;
  const repo = store.targets.get(id)?.repo;
  const survey = repo ? await discoverTargets(running, repo) : undefined;
  const own = survey?.found.find(({ target }) => keyOf(target) === keyOf(id));
  if (!survey || !own) throw new DavitError(survey?.faults[0] ?? `No source deploys ${id.app} to ${id.profile}.`);
  // Else each update would leave the other apps of a monorepo looking outdated.
  for (const { target, source, tree } of survey.found)
    if (alreadyTried(config, source, target, tree)) carryOver(store, target);
  const siblings = siblingsOf(running.agent, own.target);
  return { ...own, siblings, mirror: own.tree.top.mirror, heads: survey.branches.heads };
}

export async function hostedOf({ agent }: RunningJob, { app, profile }: TargetId): Promise<HostedApp> {
  const host = agent.host(profile);
  await host.server.connect();
  return hostedApp(host, (await host.records.read()).records, app);
}

/** Reads the head through Compose, and asks the registries about its images. */
export async function lookForUpdates(running: RunningJob, { target, source }: Head): Promise<Look> {
  const { agent, signal } = running;
  const { config, store } = agent;
  const [hosted, request] = await Promise.all([
    hostedOf(running, target),
    requestFor(config, target, target.head, signal),
  ]);
  const revision = await readCommit(request, hosted, { config, targets: store.targets });
  const { model, settings } = revision.project;
  const built = Object.values(model.services).flatMap(({ build, image }) => (build ? [image] : []));
  const pulled = Object.entries(model.services).filter(
    ([name, service]) =>
      !built.includes(service.image) &&
      mayPull(service) &&
      // A restricted repo must not make the agent call a host of its choice.
      (source.trusted || hosted.live?.services[name]?.image === service.image),
  );
  const subject = { target, services: Object.fromEntries(pulled), settings: settings.updates, live: hosted.live };
  const findings = await checkApp(agent, subject, new Catalog(store, REGISTRY_MS, signal));
  return { ...findings, revision, isDeployed: !!hosted.live };
}

/** Only a file that the repo itself holds can be committed: none on the server, in a submodule or in Git LFS. */
export async function rewriteHead({ mirror, tree }: Head, { revision, available }: Look): Promise<Rewrite> {
  const own = new Map(await mirror.list(tree.commit));
  const mayEdit = (path: string): boolean => own.has(path) && !tree.entries.get(path)?.lfs;
  return rewrite(revision.project, available.filter(changesGit), mayEdit);
}
