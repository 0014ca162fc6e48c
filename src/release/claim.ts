import { claimOf } from '../host/claim.js';
import { withStrandings } from '../host/guests.js';
import type { HostedApp } from '../host/hosted-app.js';
import { observe } from '../host/observe.js';
import { refuseClashes } from '../plan/clashes.js';
import type { Plan } from '../plan/plan.js';
import { makePlan } from '../plan/plan.js';
import { refuseTwin } from '../plan/twins.js';
import { runtimeOf } from '../runtime/pick.js';
import type { Built } from './build.js';
import type { ReleaseRequest } from './request.js';

/**
 * Plans against the server as it is now, since a build can take long, and claims what the plan needs of it.
 * The claim lasts until the caller deletes it from `host.claims`.
 */
export async function planAndClaim(
  built: Built,
  request: ReleaseRequest,
  { host, live, stored }: HostedApp,
): Promise<Plan> {
  const { restore, holdAll, restart, adopt, answers } = request;
  const { routesToTasks, rollsBackUnasked } = runtimeOf(host.profile);
  const [everything, { records }] = await Promise.all([
    observe(host.server).then((seen) => withStrandings(host.server, seen)),
    host.records.read(),
  ]);
  const plan = await makePlan({
    ...built,
    everything,
    routesToTasks,
    rollsBackUnasked,
    before: live,
    former: stored?.arriving && stored,
    restores: !!restore,
    holdAll,
    restart,
    answers,
  });
  if (adopt) adopt.check(plan);
  else if (!live) await refuseTwin(plan, everything);
  const claim = claimOf(plan.next);
  refuseClashes(claim, built.revision, records, everything);
  host.claims.set(claim.app, claim);
  return plan;
}
