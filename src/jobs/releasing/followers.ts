import { canFollow, withStrandings } from '../../host/guests.js';
import type { HostedApp } from '../../host/hosted-app.js';
import { observe } from '../../host/observe.js';
import type { AppRecord } from '../../host/record.js';
import { tiesFrom } from '../../sources/ties.js';
import type { Target, TargetId } from '../../store/targets.js';
import { keyOf } from '../../store/targets.js';
import type { RunningJob } from '../job.js';
import { enqueueFollowUp } from '../job.js';

/** Tries again the apps that failed, and that need one which has just gone live. */
export function retryDependents(running: RunningJob, live: TargetId): void {
  const { targets, jobs } = running.agent.store;
  const all = targets.all();
  const isWaiting = (target: Target): boolean =>
    !!target.tried?.error && tiesFrom(target, all).some(({ to }) => keyOf(to) === keyOf(live));
  for (const { app: subject, profile } of all.filter(isWaiting)) {
    if (!jobs.changing().some((job) => job.subject === subject && job.profile === profile))
      enqueueFollowUp(running, { kind: 'deploy', subject, profile });
  }
}

/** Has the apps that live in this one's namespaces follow it. Even a release that was undone gives it new ones. */
export async function moveGuests(running: RunningJob, { host, records }: HostedApp): Promise<void> {
  const { agent, job } = running;
  const others = records.filter(({ app, removed, stopped }) => app !== job.subject && !removed && !stopped);
  const mayBeGuest = ({ app }: AppRecord): boolean =>
    agent.store.targets.get({ app, profile: job.profile })?.ties?.needs.some((need) => need.startsWith('container ')) ??
    true;
  const guests = others.filter(mayBeGuest);
  if (guests.length === 0) return;
  const seen = await withStrandings(host.server, await observe(host.server));
  for (const { app: subject } of guests.filter((record) => canFollow(record, seen)))
    enqueueFollowUp(running, { kind: 'heal', subject, profile: job.profile, options: { stranded: true } });
}
