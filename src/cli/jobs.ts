import { setTimeout as sleep } from 'node:timers/promises';
import type { Agent } from '../agent/agent.js';
import { DavitError } from '../errors/failure.js';
import type { Job, Jobs, NewJob } from '../store/jobs.js';
import type { TargetId } from '../store/targets.js';
import { JobView } from './job-view.js';
import { clearStatus } from './status-line.js';

export type Request = Omit<NewJob, 'trigger'>;

/** With no agent running, this process runs the queue, under the same lock and with the same code. */
async function standIn(agent: Agent, unlock: () => void, own: number[]): Promise<() => Promise<void>> {
  const [{ Worker }, { startDuties }] = await Promise.all([import('../queue/worker.js'), import('./duties.js')]);
  const worker = new Worker(agent);
  const stopDuties = startDuties(agent, 'once');
  const end = async (reason?: Error): Promise<void> => {
    await worker.stop(reason);
    await agent.finishBackground();
    stopDuties();
    await agent.releaseLeases();
    unlock();
  };
  const interrupt = (): void => {
    clearStatus();
    console.error('Interrupted. Undoing what is not live yet.');
    for (const job of agent.store.jobs.queued())
      if (own.includes(job.id)) agent.store.jobs.setState(job.id, 'failed', 'Interrupted.');
    end(new DavitError('Interrupted.')).finally(() => process.exit(1));
  };
  const signals = ['SIGINT', 'SIGTERM', 'SIGHUP'];
  for (const signal of signals) process.once(signal, interrupt);
  worker.start();
  return () => {
    for (const signal of signals) process.off(signal, interrupt);
    return end();
  };
}

function hasEnded({ state }: Job): boolean {
  return state === 'done' || state === 'failed';
}

/** Each is read before those that it may queue, so that none is missed. */
function followUpsOf(jobs: Jobs, ids: number[]): Job[] {
  return ids.flatMap((id) => jobs.causedBy(id)).flatMap((id) => [jobs.get(id) ?? [], followUpsOf(jobs, [id])].flat());
}

/** Queues jobs, prints their progress as it comes, and returns them once they have ended. */
export async function runJobs(agent: Agent, requests: Request[]): Promise<Job[]> {
  const { jobs } = agent.store;
  const ids = requests.map((request) => agent.enqueue({ ...request, trigger: 'cli' }));
  const several = requests.filter(({ kind, subject }) => subject && kind !== 'sync').length > 1;
  const view = new JobView(jobs, ({ id, subject, profile }) =>
    (several || !ids.includes(id)) && subject ? `${subject} on ${profile}: ` : '',
  );
  const printed = new Map<number, number>();
  let end: (() => Promise<void>) | undefined;
  try {
    for (;;) {
      const unlock = end ? undefined : agent.becomeWorker();
      if (unlock) end = await standIn(agent, unlock, ids);
      const current = ids.flatMap((id) => jobs.get(id) ?? []);
      const followUps = followUpsOf(jobs, ids);
      for (const job of [...current, ...followUps]) {
        for (const line of jobs.lines(job.id, printed.get(job.id))) {
          view.add(job, line);
          printed.set(job.id, line.id);
        }
      }
      view.showProgress([...current, ...followUps]);
      // A follow-up that meets an outage is tried again later, by whichever process then runs the queue.
      if (current.every(hasEnded) && followUps.every((job) => hasEnded(job) || job.attempts > 0)) return current;
      await sleep(40);
    }
  } finally {
    clearStatus();
    await end?.();
  }
}

/** Runs one kind of job for these apps. The exit code tells whether all of them worked. */
export async function runFor(
  agent: Agent,
  targets: TargetId[],
  kind: Request['kind'],
  options?: Request['options'],
): Promise<void> {
  const busy = agent.store.jobs
    .changing()
    .filter(({ state }) => state === 'running')
    .map(({ profile }) => profile);
  // The proxy is looked after first, unless that would mean waiting for other apps' builds.
  const profiles = [...new Set(targets.map(({ profile }) => profile))].filter(
    (profile) => /^(deploy|adopt)$/.test(kind) && !busy.includes(profile),
  );
  const jobs = await runJobs(agent, [
    ...profiles.map((profile): Request => ({ kind: 'proxy', subject: '', profile })),
    ...targets.map(({ app, profile }) => ({ kind, subject: app, profile, options })),
  ]);
  if (jobs.some(({ state }) => state === 'failed')) process.exitCode = 1;
}

/** Fetches these repos and learns which apps they have, without deploying. Says whether that worked for all. */
export async function fetchRepos(agent: Agent, repos: string[]): Promise<boolean> {
  const jobs = await runJobs(
    agent,
    repos.map((subject) => ({ kind: 'sync', subject, profile: '', options: { discoverOnly: true } })),
  );
  return jobs.every(({ state }) => state === 'done');
}

export async function deployRepo(agent: Agent, repo: string): Promise<void> {
  if (!(await fetchRepos(agent, [repo]))) process.exitCode = 1;
  const targets = agent.store.targets.all().filter((target) => target.repo === repo && !target.gone);
  await runFor(
    agent,
    targets.sort((a, b) => a.after.length - b.after.length),
    'deploy',
  );
}
