import { hostedApp } from '../../host/hosted-app.js';
import type { AppRecord } from '../../host/record.js';
import { chooseSites } from '../../plan/site-choice.js';
import { readCommit } from '../../release/read.js';
import { requestFor } from '../../release/request.js';
import type { RunningJob } from '../job.js';

/** A record of format 1 does not say whether its file speaks against its site, so its commit is read once more. */
export async function reviewSite(running: RunningJob, record: AppRecord, records: AppRecord[]): Promise<void> {
  const { agent, job, signal } = running;
  const { config, store } = agent;
  const host = agent.host(job.profile);
  const target = store.targets.get({ app: record.app, profile: job.profile });
  if (record.siteChoice || record.sites.length === 0 || !target || target.gone) return;
  try {
    const request = await requestFor(config, { ...target, folder: record.source.folder }, record.commit, signal);
    const revision = await readCommit(request, hostedApp(host, records, record.app), {
      config,
      targets: store.targets,
    });
    const imagePorts = (service: string): number[] => record.services[service]?.listens ?? [];
    const { choice } = chooseSites(revision, imagePorts, { before: record, restores: true });
    await host.records.save({ ...record, siteChoice: choice });
  } catch {
    // Its next deploy reports whatever is wrong, and the next look at the proxy tries again.
  }
}
