import { tcpPorts } from '../compose/http-ports.js';
import { Safeguard } from '../data/safeguard.js';
import type { Host } from '../host/host.js';
import { hostedApp } from '../host/hosted-app.js';
import { type AppRecord, sectionOf } from '../host/record.js';
import { findImages } from '../plan/images/find.js';
import type { Images } from '../plan/images/image.js';
import type { Recipes } from '../plan/images/recipes.js';
import { readRecipes } from '../plan/images/recipes.js';
import { newAttempt, type Plan } from '../plan/plan.js';
import { planSwap } from '../plan/swap.js';
import { masked } from '../proxy/caddyfile/masked.js';
import { isAsConfigured } from '../proxy/container.js';
import { runtimeOf } from '../runtime/pick.js';
import type { Rollout } from '../runtime/runtime.js';
import type { Target } from '../store/targets.js';
import { planAndClaim } from './claim.js';
import { readCommit } from './read.js';
import type { ReleaseContext } from './request.js';
import { requestFor } from './request.js';

/** What a release would do. */
export interface Explanation {
  plan: Plan;
  rollout: Rollout;
  /** What its checkpoint would cover. */
  data: string[];
  caddyfile: { now: string; next: string };
  proxyChange?: 'create' | 'replace';
}

/** An image that is not built yet can still tell its ports, through its Dockerfile. */
function guessPorts(recipes: Recipes, images: Images): void {
  for (const [name, image] of images) {
    const exposed = [...(recipes.get(name)?.dockerfile ?? '').matchAll(/^\s*EXPOSE\s+(.+)/gim)];
    if (!image.id) image.ports = tcpPorts(exposed.flatMap(([, ports = '']) => ports.trim().split(/\s+/)));
  }
}

/** Takes the steps of a release as far as its plan. It builds nothing and writes nothing on the server. */
export async function explainRelease(
  host: Host,
  target: Target,
  context: Pick<ReleaseContext, 'config' | 'targets'>,
): Promise<Explanation> {
  await host.server.connect();
  const [request, { records }, proxy] = await Promise.all([
    requestFor(context.config, target, target.head),
    host.records.read(),
    host.proxy.inspect(),
    host.proxy.attach(),
  ]);
  const hosted = hostedApp(host, records, target.app);
  const revision = await readCommit(request, hosted, context);
  const attempt = newAttempt();
  const recipes = await readRecipes(revision);
  const [images, swap] = await Promise.all([findImages(revision, recipes), planSwap(revision, attempt)]);
  guessPorts(recipes, images);
  const plan = await planAndClaim({ revision, attempt, images, swap }, request, hosted);
  host.claims.delete(target.app);
  const runtime = runtimeOf(host.profile);
  const safeguard = await Safeguard.for(plan, { containersOf: runtime.containersOf, looksOnly: true });
  await safeguard?.close();
  const text = (record?: AppRecord): string => (record ? host.proxy.renderer().section(masked(sectionOf(record))) : '');
  return {
    plan,
    rollout: await runtime.rolloutOf(plan, safeguard),
    data: safeguard?.describe() ?? [],
    caddyfile: { now: text(hosted.live), next: text(plan.next) },
    proxyChange: !proxy ? 'create' : isAsConfigured(proxy, host.profile) ? undefined : 'replace',
  };
}
