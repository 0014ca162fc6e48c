import { DavitError } from '../errors/failure.js';
import type { HostedApp } from '../host/hosted-app.js';
import { observe } from '../host/observe.js';
import { type Revision, readRevision } from '../plan/revision.js';
import { runtimeOf } from '../runtime/pick.js';
import { LABEL } from '../server/containers.js';
import type { ReleaseContext, ReleaseRequest } from './request.js';

/** Two profiles on one engine would share an app's volumes under one project name, so the later gets its own. */
async function projectOverride(
  { config, targets }: Pick<ReleaseContext, 'config' | 'targets'>,
  { host }: HostedApp,
  { target, source }: ReleaseRequest,
): Promise<string | undefined> {
  const { name, docker, root } = host.profile;
  if (config.profiles.size === 1) return undefined;
  const order = source.tracks.flatMap((track) => track.profiles);
  const earlier = order
    .slice(0, Math.max(0, order.indexOf(name)))
    .filter((other) => config.profiles.get(other)?.docker === docker);
  const undeployed = earlier.some((profile) => !targets.get({ app: target.app, profile })?.live);
  const namesakes = await observe(host.server, { label: [`${LABEL.app}=${target.app}`] });
  return undeployed || namesakes.some(({ labels }) => labels[LABEL.root] !== root)
    ? `${target.app}-${name.toLowerCase()}`
    : undefined;
}

function refuseTakeover({ stored }: HostedApp, { target, source }: ReleaseRequest): void {
  if (!stored || source.trusted || stored.source.repo === target.repo) return;
  throw new DavitError(
    `The name ${target.app} and its data belong to ${stored.source.repo}. Rename the repo, or list it as a source with repo:.`,
  );
}

/** Reads and checks the commit, as it would be on this server. */
export async function readCommit(
  request: ReleaseRequest,
  hosted: HostedApp,
  context: Pick<ReleaseContext, 'config' | 'targets'>,
): Promise<Revision> {
  const { host, stored, records } = hosted;
  const { target, source, tree, adopt, inputs } = request;
  const { config } = context;
  const runtime = runtimeOf(host.profile);
  if (adopt && runtime.adoptionRefusal) throw new DavitError(runtime.adoptionRefusal);
  await runtime.requireServer(host.server);
  refuseTakeover(hosted, request);
  // The name decides which volumes the app gets, so it never changes once it is in use.
  const project = adopt?.project ?? stored?.project ?? (await projectOverride(context, hosted, request));
  const folder = adopt?.folder ?? stored?.folder;
  const live = await host.records.manifest(stored);
  return readRevision({ config, host, source, target, tree, inputs, live, records, project, folder }, runtime.rules);
}
