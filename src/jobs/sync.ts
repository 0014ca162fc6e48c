import { DavitError } from '../errors/failure.js';
import { headsIn, headsOf } from '../sources/branch-heads.js';
import { findSource } from '../sources/sources.js';
import type { Found, Survey } from '../sources/survey.js';
import { surveyRepo } from '../sources/survey.js';
import { alreadyTried, carryOver } from '../sources/tried.js';
import type { Store } from '../store/store.js';
import type { Target } from '../store/targets.js';
import { keyOf } from '../store/targets.js';
import type { RunningJob } from './job.js';

function recordTargets(store: Store, { repo, found: all }: Survey): void {
  for (const found of all) {
    const stored = store.targets.get(found.target);
    found.target = {
      ...found.target,
      live: stored?.live,
      ties: stored?.ties,
      tried: stored?.repo === repo && stored.folder === found.target.folder ? stored.tried : undefined,
    };
    if (JSON.stringify(found.target) !== JSON.stringify(stored)) store.targets.put(found.target);
  }
}

function whyGone(target: Target, { found }: Survey): string {
  const moved = found.filter((each) => each.target.app === target.app).map((each) => each.target.profile);
  if (moved.length > 0)
    return `it now deploys to ${moved.join(', ')}; its data did not move, and stays on ${target.profile}`;
  if (target.previewOf) return `the branch ${target.branch} is gone`;
  return target.folder === '.' ? 'the repo has nothing to deploy' : `its folder ${target.folder} is gone`;
}

function retireGone({ agent, job, progress }: RunningJob, survey: Survey): void {
  const { store, config } = agent;
  const present = new Set(survey.found.map(({ target }) => keyOf(target)));
  const missing = store.targets.all().filter((target) => target.repo === survey.repo && !present.has(keyOf(target)));
  for (const target of missing.filter(({ branch }) => !survey.unread.includes(branch))) {
    const gone = whyGone(target, survey);
    const moved = survey.found.some((each) => each.target.app === target.app);
    const pruned = target.previewOf || (findSource(config, target)?.prune && !moved);
    store.targets.update(target, { gone, tried: undefined });
    if (pruned)
      agent.enqueue({
        kind: 'remove',
        subject: target.app,
        profile: target.profile,
        trigger: job.trigger,
        options: { ifGone: true },
      });
    else if (!target.live && !agent.busyApps(target.profile).includes(target.app)) store.targets.delete(target);
    else if (!target.gone)
      progress.warn(
        `${target.app} is left running, though ${gone}. \`davit remove ${target.app} --profile ${target.profile}\` takes it down.`,
      );
  }
}

/** Fetches a repo, and records which apps it has now. */
export async function discoverTargets(running: RunningJob, repo: string): Promise<Survey> {
  const { agent, progress, signal } = running;
  const { config, store } = agent;
  const survey = await surveyRepo({ config, store, progress, signal }, repo);
  store.together(() => recordTargets(store, survey));
  retireGone(running, survey);
  headsOf(store, repo).saw(headsIn(config, store.targets.all(), repo, survey.branches), survey.fetchedAt);
  if (running.job.options.discoverOnly) store.setFact(`fetched:${repo}`, Date.now());
  return survey;
}

/** Queues a deploy for each app of a repo whose inputs changed. At start-up, every app is checked against its server. */
export async function sync(running: RunningJob): Promise<void> {
  const { agent, job } = running;
  const { found, faults } = await discoverTargets(running, job.subject);
  const unfinished = agent.store.jobs.changing().filter(({ attempts, state }) => state === 'running' || attempts === 0);
  const consider = ({ target, source, tree }: Found): void => {
    const { app, profile, tried } = target;
    // A job that is under way may be taking the app away from what was last tried.
    const busy = unfinished.some((other) => other.subject === app && other.profile === profile);
    if (job.trigger !== 'start' && !busy && tried && alreadyTried(agent.config, source, target, tree))
      carryOver(agent.store, target);
    else if (!job.options.discoverOnly) agent.enqueue({ kind: 'deploy', subject: app, profile, trigger: job.trigger });
  };
  agent.store.together(() => found.forEach(consider));
  if (faults.length > 0) throw new DavitError(faults.join('\n'));
}
