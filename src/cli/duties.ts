import { setMaxListeners } from 'node:events';
import type { Agent } from '../deploy/agent.js';
import { monitorServers, pollSources } from '../deploy/monitor.js';
import { provisioningDuties } from '../deploy/provisioning.js';
import { reportingDuties } from '../report/duties.js';

/** Starts everything that runs beside the queue. The result stops it. */
export function startDuties(agent: Agent, mode: 'serve' | 'once'): () => void {
  const stopping = new AbortController();
  // Duties listen to it for each profile, and Node's warning at eleven would land in the JSON log.
  setMaxListeners(0, stopping.signal);
  for (const duty of [monitorServers, pollSources, ...provisioningDuties, ...reportingDuties])
    duty(agent, mode, stopping.signal);
  return () => stopping.abort();
}
