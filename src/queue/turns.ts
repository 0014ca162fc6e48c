import { isBackground, type Job } from '../store/jobs.js';

// Which of the queued jobs may run beside those that do.

const FETCHES_AT_ONCE = 8;

/** What the rules need to know beyond the jobs. */
export interface Circumstances {
  running: Job[];
  /** Ahead in the queue, and not started. */
  waiting: Job[];
  concurrency: number;
  /** The profiles that must have this deploy first. */
  after: string[];
}

export function profilesOf({ kind, profile, options }: Job): string[] {
  return kind === 'move' ? [profile, options.to ?? ''] : [profile];
}

function shareServer(a: Job, b: Job): boolean {
  return profilesOf(a).some((profile) => profilesOf(b).includes(profile));
}

/** It may replace or restart the proxy. */
function needsServerAlone({ kind, subject }: Job): boolean {
  return kind === 'proxy' || (kind === 'restore' && !subject);
}

/** It mends an app that may be down. */
function isUrgent({ kind }: Job): boolean {
  return kind === 'rollback' || kind === 'heal';
}

/** Any backup may prune the repository that a restore reads. */
function excludes(job: Job, background: Job): boolean {
  return job.kind === 'restore' || job.subject === background.subject;
}

/** The backup or drill under way that has to end for this job. */
export function backgroundJobBeside(job: Job, running: Job[]): Job | undefined {
  if (isBackground(job) || job.kind === 'proxy') return undefined;
  return running.find((other) => isBackground(other) && excludes(job, other) && shareServer(job, other));
}

function mayRunInBackground(job: Job, { running, waiting }: Circumstances): boolean {
  const here = (jobs: Job[]): Job[] => jobs.filter((other) => shareServer(job, other));
  // One at a time, as each takes a whole disk's speed and the repository's lock.
  if (here(running).some(isBackground)) return false;
  return !here([...running, ...waiting]).some((other) => needsServerAlone(other) || excludes(other, job));
}

export function mayRun(job: Job, circumstances: Circumstances): boolean {
  if (isBackground(job)) return mayRunInBackground(job, circumstances);
  // A chore waits for its app's backup, or one that runs each minute would never let that finish.
  const waitsForBackup = (each: Job): boolean =>
    each.kind === 'chore' && !!backgroundJobBeside(each, circumstances.running);
  if (waitsForBackup(job)) return false;
  const { concurrency, after } = circumstances;
  const running = circumstances.running.filter((other) => !isBackground(other));
  const waiting = circumstances.waiting.filter((other) => !isBackground(other) && !waitsForBackup(other));
  // A chore may run for hours, so it takes no other app's turn, and waits for none.
  const here = running.filter((other) => shareServer(job, other) && other.kind !== 'chore');
  if (needsServerAlone(job)) return here.length === 0;
  if (here.some(needsServerAlone)) return false;
  const places = job.kind === 'sync' ? FETCHES_AT_ONCE : concurrency;
  if (job.kind !== 'chore' && !isUrgent(job) && here.length >= places) return false;
  // A profile that is being retried is away, and holds up no other.
  const isAhead = (other: Job): boolean =>
    shareServer(job, other) || (after.includes(other.profile) && other.attempts === 0);
  return ![...running, ...waiting].some((other) => other.subject === job.subject && isAhead(other));
}
