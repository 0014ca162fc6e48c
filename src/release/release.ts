import { Safeguard } from '../data/safeguard.js';
import type { HostedApp } from '../host/hosted-app.js';
import type { AppRecord } from '../host/record.js';
import { runtimeOf } from '../runtime/pick.js';
import { build } from './build.js';
import { planAndClaim } from './claim.js';
import { settleSite } from './find-site.js';
import { freeCheckpoints, freeSpace } from './free-space.js';
import { numberRelease } from './numbering.js';
import { readCommit } from './read.js';
import type { ReleaseContext, ReleaseRequest } from './request.js';
import { goLive, retire } from './run.js';
import { announce, prepareSites } from './sites.js';
import { changesNothing, confirmLive } from './unchanged.js';
import { logWarnings, planAdvice } from './warnings.js';

async function takeSteps(
  request: ReleaseRequest,
  hosted: HostedApp,
  context: ReleaseContext,
  ended: AbortSignal,
): Promise<AppRecord> {
  const { host, live } = hosted;
  const { config, progress, history, signal } = context;
  const { kind } = history.release;

  const revision = await progress.phase('validate', () => readCommit(request, hosted, context));
  await context.waitForOthers(revision);
  await logWarnings(revision, progress);
  const built = await build(revision, request, context, ended);
  await host.open();
  const plan = await planAndClaim(built, request, hosted);
  for (const text of planAdvice(plan)) progress.output(text);
  const runtime = runtimeOf(host.profile);
  const safeguard = await Safeguard.for(plan, {
    containersOf: runtime.containersOf,
    replacement: request.replacement,
    signal,
  });
  try {
    const rollout = await runtime.rolloutOf(plan, safeguard);
    const freshHosts = await progress.phase('sites', () => prepareSites(plan, context));

    if (live && kind !== 'rollback' && changesNothing(plan, rollout)) {
      if (kind === 'deploy') progress.info('Nothing to change.');
      return await settleSite({ ...plan, next: await confirmLive(plan, live, request) }, request, context);
    }

    history.begin();
    numberRelease(plan, history.release, request, config.keep_releases);
    const journal = await goLive(plan, rollout, hosted, context, safeguard);
    await announce(plan, freshHosts, context);
    await progress.phase('retire', () => retire(plan, journal, progress));
    return await settleSite(plan, request, context);
  } finally {
    await safeguard?.close();
  }
}

/** Makes one commit of one app live, or leaves the earlier release serving and throws the cause. */
export async function release(request: ReleaseRequest, hosted: HostedApp, context: ReleaseContext): Promise<AppRecord> {
  const { host } = hosted;
  const ending = new AbortController();
  let record: AppRecord | undefined;
  try {
    record = await takeSteps(request, hosted, context, ending.signal);
    return record;
  } catch (error) {
    await host.records.tidy(request.target.app).catch(() => {});
    throw error;
  } finally {
    ending.abort();
    host.claims.delete(request.target.app);
    await freeSpace(host, request.target.app, !!record, context.progress);
    await freeCheckpoints(host, record ?? hosted.live, context.progress);
  }
}
