import { posix } from 'node:path';
import type { Agent } from '../agent/agent.js';
import { tcpPorts } from '../compose/http-ports.js';
import type { Problem } from '../errors/problem.js';
import { Tree } from '../git/tree.js';
import { claimOf } from '../host/claim.js';
import { observe } from '../host/observe.js';
import { type AppRecord, sectionOf } from '../host/record.js';
import { refuseClashes, refuseTwin } from '../plan/clashes.js';
import { findImages, type Images } from '../plan/images.js';
import { newAttempt, type Proposal, propose, proposeSwap } from '../plan/plan.js';
import type { Draft } from '../plan/revision.js';
import { isAsConfigured } from '../proxy/container.js';
import { masked } from '../proxy/masked.js';
import { observeServices } from '../runtime/swarm/services.js';
import { checkStack, requireManager, type StackStep, stackSteps } from '../runtime/swarm/steps.js';
import { mirrorOf, sourceOf } from '../sources/sources.js';
import type { Target } from '../store/targets.js';
import { draftFor } from './release.js';

export interface DryRun {
  proposal: Proposal;
  /** On a swarm, these stand in for the proposal's steps. */
  stack?: StackStep[];
  warnings: Problem[];
  caddyfile: { now: string; next: string };
  proxyChange?: 'create' | 'replace';
}

/** An image that is not built yet can still tell its ports, through its Dockerfile. */
async function guessPorts({ project, tree }: Draft, images: Images): Promise<void> {
  for (const [name, image] of images) {
    const build = project.model.services[name]?.build;
    const dockerfile =
      build && !image.id ? await tree.read(posix.join(build.context, build.dockerfile ?? 'Dockerfile')) : undefined;
    if (dockerfile)
      image.ports = tcpPorts(
        [...dockerfile.toString().matchAll(/^\s*EXPOSE\s+(.+)/gim)].flatMap(([, ports = '']) =>
          ports.trim().split(/\s+/),
        ),
      );
  }
}

/** What a deploy would do, from the same code that would do it. It builds nothing and writes nothing on the server. */
export async function dryRun(agent: Agent, target: Target): Promise<DryRun> {
  const source = sourceOf(agent.config, target);
  const host = agent.host(target.profile);
  await host.server.connect();
  const onSwarm = host.profile.orchestrator === 'swarm';
  if (onSwarm) await requireManager(host.server);
  const [tree, { records }, everything, proxy] = await Promise.all([
    Tree.load(mirrorOf(agent.config, source, target.repo), target.head, source.trusted),
    host.records.read(),
    observe(host.server),
    host.proxy.inspect(),
    host.proxy.attach(),
  ]);
  const stored = records.find(({ app }) => app === target.app);
  const live = stored?.removed ? undefined : stored;
  const draft = await draftFor(agent, { host, stored, live, records }, { target, source, tree, inputs: new Set() });
  const attempt = newAttempt();
  const [images, swap] = await Promise.all([findImages(draft), proposeSwap(draft, attempt)]);
  await guessPorts(draft, images);
  const proposal = await propose({ draft, images, swap, attempt, everything, before: live });
  if (!live) refuseTwin(claimOf(proposal.next), everything);
  refuseClashes(claimOf(proposal.next), draft, records, everything);
  if (onSwarm) await checkStack(proposal);
  const stack = onSwarm ? stackSteps(proposal, await observeServices(host.server, target.app)) : undefined;
  const text = (record?: AppRecord): string => (record ? host.proxy.renderer().section(masked(sectionOf(record))) : '');
  const caddyfile = { now: text(live), next: text(proposal.next) };
  const proxyChange = !proxy ? 'create' : isAsConfigured(proxy, host.profile) ? undefined : 'replace';
  return { proposal, stack, warnings: draft.warnings, caddyfile, proxyChange };
}
