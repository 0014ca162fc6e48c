import pLimit from 'p-limit';
import type { Agent } from '../../agent/agent.js';
import { causeIn, DavitError, Outage } from '../../errors/failure.js';
import { refuseErrors } from '../../errors/problem.js';
import { didYouMean } from '../../errors/suggest.js';
import { hostedApp } from '../../host/hosted-app.js';
import { unique } from '../../lists.js';
import { describeNeed, missingNeeds, provideNeeds, tiesOf } from '../../plan/needs.js';
import type { Revision } from '../../plan/revision.js';
import { readCommit } from '../../release/read.js';
import { requestFor } from '../../release/request.js';
import { runtimeOf } from '../../runtime/pick.js';
import type { Tie } from '../../sources/ties.js';
import { circleThrough, describeTie, tiesFrom } from '../../sources/ties.js';
import type { Target } from '../../store/targets.js';
import { keyOf } from '../../store/targets.js';
import type { RunningJob } from '../job.js';
import { enqueueFollowUp, MustWait, wasAsked } from '../job.js';

const READS_AT_ONCE = 4;
const REPOS = 'repos';

/** On a new server, the app that this one needs may be in a repo that has not been fetched yet. */
function waitForRepos(running: RunningJob): void {
  const { config, store } = running.agent;
  if (running.job.options.waitsFor?.[REPOS]) return;
  const fetching = store.jobs.unfinished().filter(({ kind }) => kind === 'sync');
  // With an agent, every push has been fetched. A command cannot count on that.
  const known = wasAsked(running.job) ? [] : store.targets.all().map(({ repo }) => repo);
  const unfetched = unique(config.sources.flatMap(({ repo }) => repo ?? [])).filter(
    (repo) => !known.includes(repo) && !fetching.some(({ subject }) => subject === repo),
  );
  const queued = unfetched.map((subject) =>
    enqueueFollowUp(running, { kind: 'sync', subject, profile: '', options: { discoverOnly: true } }),
  );
  const ids = [...fetching.map(({ id }) => id), ...queued];
  if (ids.length > 0) throw new MustWait('Looking for the app that it needs in the other repos.', { [REPOS]: ids });
}

/** Learns what the server's other apps make at their branch heads. One that cannot be read says so in its own deploy. */
async function readNeighbours({ agent, signal }: RunningJob, { host, records, target }: Revision): Promise<void> {
  const { config, store } = agent;
  const read = async (other: Target): Promise<void> => {
    const request = await requestFor(config, other, other.head, signal);
    const revision = await readCommit(request, hostedApp(host, records, other.app), { config, targets: store.targets });
    store.targets.update(other, { ties: tiesOf(revision) });
  };
  const unread = store.targets
    .all()
    .filter(
      ({ app, profile, gone, head, ties }) =>
        profile === target.profile && app !== target.app && !gone && ties?.commit !== head,
    );
  const limit = pLimit(READS_AT_ONCE);
  await Promise.allSettled(unread.map((other) => limit(read, other)));
}

function refuseUnknownApps({ project, target }: Revision, all: Target[]): void {
  const names = unique(all.filter(({ gone }) => !gone).map(({ app }) => app)).filter((app) => app !== target.app);
  const unknown = (project.settings.after ?? []).filter((app) => !names.includes(app));
  const message = (app: string): string =>
    `There is no other app "${app}".${didYouMean(app, names) || ' Add its repo to the sources, or remove it here.'}`;
  refuseErrors(unknown.map((app) => project.at('error', ['x-davit', 'after', app], message(app))));
}

function unmetError(tie: Tie, { store }: Agent): DavitError {
  const { app, profile, tried } = tie.to;
  const needs = `It needs ${describeTie(tie)}`;
  if (store.jobs.changing().some((job) => job.subject === app && job.profile === profile && job.attempts > 0))
    return new Outage(`${needs}, whose deploy is delayed.`);
  const cause = tried?.error ? `whose deploy failed: ${causeIn(tried.error)}` : 'which is not running';
  return new DavitError(`${needs}, ${cause.replace(/\.$/, '')}. It follows as soon as ${app} is deployed.`);
}

/** The jobs to wait for, so that this tie is met. Where it is met already, only a deploy that is under way counts. */
function jobsFor(running: RunningJob, tie: Tie, isMet: boolean): number[] {
  const { agent, job } = running;
  const { app: subject, profile } = tie.to;
  if (job.options.waitsFor?.[keyOf(tie.to)]) {
    if (isMet) return [];
    throw unmetError(tie, agent);
  }
  const underWay = agent.store.jobs
    .changing()
    .filter((other) => other.subject === subject && other.profile === profile);
  if (isMet) return job.kind === 'deploy' ? underWay.map(({ id }) => id) : [];
  const isComing = underWay.some(({ kind }) => kind === 'deploy');
  return isComing ? underWay.map(({ id }) => id) : [enqueueFollowUp(running, { kind: 'deploy', subject, profile })];
}

/** Returns once all that an app takes from outside is there. Until then it throws `MustWait`, or why it never will be. */
export async function waitForOthers(running: RunningJob, revision: Revision): Promise<void> {
  const { store } = running.agent;
  const target = { ...revision.target, ties: tiesOf(revision) };
  store.targets.update(target, { ties: target.ties });
  // A repair or a rollback waits for no app that it can run without.
  const after = /^(deploy|adopt|restore)$/.test(running.job.kind) ? target.ties.after : [];
  if (target.ties.needs.length + after.length === 0) return;
  const missing = await missingNeeds(revision);
  const isLive = (app: string): boolean => store.targets.all().some((other) => other.app === app && other.live);
  if (missing.length > 0 || !after.every(isLive)) {
    waitForRepos(running);
    await readNeighbours(running, revision);
  }
  const all = store.targets.all();
  if (after.length > 0) refuseUnknownApps(revision, all);
  const ties = tiesFrom({ ...target, ties: { ...target.ties, after } }, all);
  const waits = ties.flatMap((tie) => {
    const isMet = tie.need ? !missing.some((need) => describeNeed(need) === tie.need) : !!tie.to.live;
    const circle = circleThrough(target, tie, all);
    // Apps that use each other's networks can be updated in any order, once those exist.
    if (circle && isMet && circle.some(({ need }) => need)) return [];
    if (circle)
      throw new DavitError(
        `These apps wait for each other in a circle: ${target.app} needs ${circle.map(describeTie).join(', which needs ')}. Remove one of these ties. For a network, make it external in every app, and davit creates it.`,
      );
    const ids = jobsFor(running, tie, isMet);
    return ids.length > 0 ? [{ tie, ids }] : [];
  });
  if (waits.length > 0) {
    const message = `Waiting for ${waits.map(({ tie }) => describeTie(tie)).join(' and ')}.`;
    throw new MustWait(message, Object.fromEntries(waits.map(({ tie, ids }) => [keyOf(tie.to), ids])));
  }
  await provideNeeds(missing, revision, runtimeOf(revision.host.profile).networkKind, running.progress);
}
