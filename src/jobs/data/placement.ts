import { loadConfig } from '../../config/load.js';
import { withAppMoved } from '../../config/move-source.js';
import { rewriteConfig } from '../../config/rewrite.js';
import { prepareHosts } from '../../dns/keeper.js';
import { reconcileRecords } from '../../dns/reconcile.js';
import { formatTime } from '../../formats/time.js';
import type { Host } from '../../host/host.js';
import { urlsOf } from '../../host/record.js';
import { hostsOf } from '../../proxy/site.js';
import { sourceOf } from '../../sources/sources.js';
import { type RunningJob, targetOf } from '../job.js';

function rewrite(running: RunningJob, writes: boolean): Promise<void> {
  const { agent, job } = running;
  const { config } = agent;
  const source = sourceOf(config, targetOf(running));
  const move = { app: job.subject, from: job.profile, to: job.options.to ?? '' };
  return rewriteConfig(
    config.file,
    (text) => withAppMoved(text, source, config.sources.indexOf(source), move),
    () => writes,
  );
}

/** Throws now, if `davit.yaml` could not be rewritten at the end. */
export function checkPlacement(running: RunningJob): Promise<void> {
  return rewrite(running, false);
}

/** Once an app has moved: has the config, the database and DNS say so. Safe to repeat. */
export async function settleIn(running: RunningJob, from: Host, to: Host): Promise<void> {
  const { agent, job, progress } = running;
  const { store } = agent;
  const app = job.subject;
  const [old, record] = await Promise.all(
    [from, to].map(async ({ records }) => (await records.read()).records.find((each) => each.app === app)),
  );
  const target = store.targets.get({ app, profile: job.profile });
  if (target && record) {
    await rewrite(running, true);
    // An agent that serves reads it by itself, and starts its duties anew.
    if (!agent.events.emit('stale')) agent.config = loadConfig(agent.config.file);
    const live = { commit: record.commit, urls: urlsOf(record, to.profile) };
    const tried = target.tried && { ...target.tried, attempt: target.tried.attempt && record.attempt };
    store.targets.put({ ...target, profile: to.profile.name, after: [], gone: undefined, live, tried });
    store.targets.delete(target);
  }
  store.setFact(`moving:${app}:${to.profile.name}`, undefined);
  // A record belongs to one profile, and the other takes no name that is in use.
  await reconcileRecords(from.profile, { hosts: [], retired: hostsOf(old?.sites ?? []), apply: true });
  await prepareHosts(agent, to, hostsOf(record?.sites ?? []), progress);
  agent.enqueue({ kind: 'proxy', subject: '', profile: job.profile, trigger: 'monitor' });
  progress.info(`${app} runs on ${to.profile.name}. The old copy of its data stays on ${job.profile}.`);
  if (old?.moved && old.sites.length > 0)
    progress.info(`${job.profile} passes its requests on until ${formatTime(old.moved.until)}.`);
}
