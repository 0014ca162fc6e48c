import { setTimeout as sleep } from 'node:timers/promises';
import { DavitError, messageOf, NotYet, Outage } from '../../errors/failure.js';
import { mask } from '../../errors/mask.js';
import type { Check } from '../../forge/checks.js';
import { requireForgeApi } from '../../forge/source-api.js';
import { toMs } from '../../formats/duration.js';
import type { HostedApp } from '../../host/hosted-app.js';
import { unique } from '../../lists.js';
import type { ReleaseRequest } from '../../release/request.js';
import { alreadyTried } from '../../sources/tried.js';
import type { Target } from '../../store/targets.js';
import { type RunningJob, wasAsked } from '../job.js';
import { HistoryEntry } from './history.js';

const WAITING = 'Waiting for the checks of';
const LONGEST_PAUSE_MS = 15_000;

/** The commit of a branch that is being waited for. All its apps share one time limit and one pass. */
interface Wait {
  commit: string;
  since: number;
  passed?: boolean;
}

function namesOf(checks: Check[], wanted: Check['state']): string {
  return unique(checks.filter(({ state }) => state === wanted).map(({ name }) => name)).join(', ');
}

/** Returns if the checks have passed. Else it throws `NotYet`, or why they never will. */
async function judge({ signal }: RunningJob, { source, target }: ReleaseRequest, since: number): Promise<void> {
  const api = requireForgeApi(source, target.repo, {
    setting: 'wait_for_ci',
    rights: 'may read the commit statuses and checks',
    signal,
  });
  const checks = (await api.checksOf(target.head, target.branch)).filter(({ name }) => !name.startsWith('davit/'));
  const [commit, failed, pending] = [target.head.slice(0, 7), namesOf(checks, 'failed'), namesOf(checks, 'pending')];
  const again = `\`davit deploy ${target.app}\``;
  if (failed)
    throw new DavitError(
      `Not deployed, because checks of ${commit} failed: ${failed}. Push a fix, or rerun them and then ${again}.`,
    );
  // No check at all is how a commit looks before its CI has noticed it.
  if (checks.length > 0 && !pending) return;
  if (Date.now() - since < toMs(source.ci_timeout))
    throw new NotYet(`${WAITING} ${commit}: ${pending || 'none has begun'}.`);
  throw new DavitError(
    pending
      ? `Not deployed, because checks of ${commit} did not end within ${source.ci_timeout}: ${pending}. Raise ci_timeout, or run ${again} once they pass.`
      : `Not deployed, because no check of ${commit} began within ${source.ci_timeout}. Have CI run on it, or remove wait_for_ci from the source.`,
  );
}

/** A command stays with its job. Any other goes back to the queue, where it takes no server's turn. */
async function judgeUntilEnded(running: RunningJob, request: ReleaseRequest): Promise<void> {
  const since = Date.now();
  for (let pause = 500, said = ''; ; pause = Math.min(1.5 * pause, LONGEST_PAUSE_MS)) {
    try {
      return await judge(running, request, since);
    } catch (error) {
      if (!(error instanceof NotYet)) throw error;
      if (error.message !== said) running.progress.info(error.message);
      said = error.message;
    }
    await sleep(pause, undefined, { signal: running.signal });
  }
}

/** Each profile's job asks at its own time, so a later one could otherwise be the first to hear of the pass. */
function keepOrder({ agent }: RunningJob, { app, after }: Target): void {
  const earlier = agent.store.jobs
    .unfinished()
    .filter(({ kind, subject, profile }) => kind === 'deploy' && subject === app && after.includes(profile))
    .find(({ state, outcome }) => state === 'running' || outcome.startsWith(WAITING));
  if (earlier) throw new NotYet(`${WAITING} ${app} on ${earlier.profile}, and its deploy there.`);
}

/** The digest stays empty, so that a commit which mends the checks is deployed even if it leaves the app's files alone. */
function noteFailure(
  running: RunningJob,
  { stored }: HostedApp,
  { target, message }: ReleaseRequest,
  error: unknown,
): void {
  const tried = { commit: target.head, paths: [], digest: '', error: mask(messageOf(error)) };
  const isKnown = target.tried?.commit === tried.commit && target.tried.error === tried.error;
  running.agent.store.targets.update(target, { tried });
  if (!isKnown) new HistoryEntry(running, target, { kind: 'deploy', commit: target.head, message }, stored).fail(error);
}

/** For a source with `wait_for_ci`: returns once a new commit's checks have passed. */
export async function waitForCi(running: RunningJob, hosted: HostedApp, request: ReleaseRequest): Promise<void> {
  const { config, store } = running.agent;
  const { source, target, tree } = request;
  if (!source.wait_for_ci || hosted.live?.commit === target.head) return;
  if (target.tried?.attempt && alreadyTried(config, source, target, tree)) return;
  const key = `ci:${target.repo}:${source.tags ? '' : target.branch}`;
  const known = store.fact<Wait>(key);
  const wait = known?.commit === target.head ? known : { commit: target.head, since: Date.now() };
  store.setFact(key, wait);
  try {
    if (!wait.passed)
      await (wasAsked(running.job) ? judgeUntilEnded(running, request) : judge(running, request, wait.since));
  } catch (error) {
    if (!(error instanceof Outage || running.signal.aborted)) noteFailure(running, hosted, request, error);
    throw error;
  }
  store.setFact(key, { ...wait, passed: true });
  if (!wasAsked(running.job)) keepOrder(running, target);
}
