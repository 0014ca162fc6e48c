import type { Agent, Duty } from './agent.js';
import { keepRelay, reachAgent } from './agent-relay.js';
import { keepCertificates, shipCertificates } from './certificates.js';
import { showCommitStatus } from './commit-status.js';
import { keepRecords } from './dns-records.js';
import type { Host } from './host.js';
import type { Progress } from './progress.js';

export { agentSections } from './agent-site.js';
export { prepareHosts } from './dns-records.js';

/** Runs before the whole Caddyfile is rendered, and says whether Caddy must reload even if that is unchanged. */
export async function prepareProxy(agent: Agent, host: Host, progress: Progress): Promise<boolean> {
  await reachAgent(agent, host, progress);
  return shipCertificates(agent, host, progress);
}

export const provisioningDuties: Duty[] = [keepRecords, keepCertificates, keepRelay, showCommitStatus];
