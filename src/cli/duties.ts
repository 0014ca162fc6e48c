import type { Agent } from '../deploy/agent.js';
import { monitorServers, pollSources } from '../deploy/monitor.js';
import { provisioningDuties } from '../deploy/provisioning.js';
import { reportingDuties } from '../report/duties.js';

/** Starts everything that runs beside the queue. The result stops it. */
export function startDuties(agent: Agent, mode: 'serve' | 'once'): () => void {
  const stopping = new AbortController();
  for (const duty of [monitorServers, pollSources, ...provisioningDuties, ...reportingDuties])
    duty(agent, mode, stopping.signal);
  return () => stopping.abort();
}
