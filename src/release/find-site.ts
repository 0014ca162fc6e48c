import { networkOwner } from '../compose/model.js';
import { messageOf } from '../errors/failure.js';
import type { AppRecord } from '../host/record.js';
import { SITE_DOUBT_FIX, siteDoubtOf } from '../host/record.js';
import { unique } from '../lists.js';
import { shellProgram } from '../package/files.js';
import { newAttempt, type Plan } from '../plan/plan.js';
import type { HttpAnswer } from '../project/automatic/guess.js';
import { runtimeOf } from '../runtime/pick.js';
import { inspect } from '../server/containers.js';
import { runHelper } from '../server/helper.js';
import { quote } from '../server/run.js';
import { planAndClaim } from './claim.js';
import type { ReleaseContext, ReleaseRequest } from './request.js';
import { goLive, retire } from './run.js';
import { announce, prepareSites } from './sites.js';

const MOST_PORTS = 16;

/** Asks from inside the container's network, at the address that others reach it by. */
async function askPorts({ revision, next }: Plan, service: string, ports: number[]): Promise<HttpAnswer[]> {
  const { server, profile } = revision.host;
  const [id] = next.services[networkOwner(service, revision.model)]?.containers ?? [];
  const info = id && (await inspect(server, id));
  const address = info && Object.values(info.NetworkSettings.Networks).find(({ IPAddress }) => IPAddress)?.IPAddress;
  if (!address) return [];
  const calls = ports.map((port) => `${quote(['head_of', address, String(port), `${next.app}.${profile.domain}`])} &`);
  const { stdout } = await runHelper(server, {
    image: profile.proxy.image,
    options: [`--network=container:${id}`, '--read-only', '--cap-drop=ALL'],
    script: `${shellProgram('ask-port')}\n${calls.join('\n')}\nwait`,
    timeoutMs: 60_000,
  });
  return ports.flatMap((port) => {
    const header = (pattern: string): string | undefined =>
      new RegExp(`^${port} ${pattern}`, 'im').exec(`${stdout}`)?.[1];
    const status = Number(header('HTTP/1\\.\\d (\\d{3})'));
    // 400 is what a port for HTTPS says.
    if (!status || status === 400 || status === 426 || status >= 500) return [];
    const isPage = status === 401 || (status < 400 && (status >= 300 || !!header('content-type: *(text/html)')));
    return { service, port, isPage };
  });
}

async function addSite(first: Plan, request: ReleaseRequest, context: ReleaseContext): Promise<Plan> {
  const { revision, routing, images, next: live } = first;
  const { host, records } = revision;
  const asking = unique(routing.questions.map(({ service }) => service)).map((name) => {
    const ports = routing.questions.filter(({ service }) => service === name).map(({ port }) => port);
    return askPorts(first, name, ports.slice(0, MOST_PORTS));
  });
  const answers = (await Promise.all(asking)).flat();
  const hosted = { host, records, stored: live, live };
  const built = { revision, images, attempt: newAttempt(), swap: { ...first.swap, changes: [] } };
  const plan = await planAndClaim(built, { ...request, adopt: undefined, holdAll: undefined, answers }, hosted);
  if (plan.next.sites.length === 0) return { ...first, routing: plan.routing };
  const freshHosts = await prepareSites(plan, context);
  const rollout = await runtimeOf(host.profile).rolloutOf(plan);
  // The record that is saved must still have the new containers watched.
  Object.assign(plan.next, { watch: live.watch, pinnedOver: live.pinnedOver });
  const journal = await goLive(plan, rollout, hosted, context);
  await announce(plan, freshHosts, context);
  await retire(plan, journal, context.progress);
  return plan;
}

/** Once a release is live: asks its containers where its files do not tell its site, and says what is left unclear. */
export async function settleSite(live: Plan, request: ReleaseRequest, context: ReleaseContext): Promise<AppRecord> {
  const { progress } = context;
  if (request.restore) return live.next;
  const giveUp = (error: unknown): Plan => {
    progress.warn(`Looking for its site failed: ${messageOf(error)}`);
    return live;
  };
  const { next, routing } =
    live.routing.questions.length > 0 ? await addSite(live, request, context).catch(giveUp) : live;
  const doubt = siteDoubtOf(next);
  if (routing.hint) progress.warn(routing.hint);
  if (doubt) progress.warn(`${doubt}. ${SITE_DOUBT_FIX}`);
  return next;
}
