import { setMaxListeners } from 'node:events';
import type { Agent } from '../agent/agent.js';
import { keepRelay } from '../agent/relay.js';
import { keepCertificates } from '../certs/keeper.js';
import { scheduleWarnings } from '../config/schedules.js';
import { keepRecords } from '../dns/keeper.js';
import { showCommitStatus } from '../forge/commit-status.js';
import { scheduleBackups } from '../queue/backup-schedule.js';
import { scheduleChores } from '../queue/chore-schedule.js';
import { monitorServers } from '../queue/monitor.js';
import { pollSources } from '../queue/poll.js';
import { scheduleUpdates, undoFailedUpdates } from '../queue/updates.js';
import { reportingDuties } from '../report/duties.js';

const DUTIES = [
  monitorServers,
  pollSources,
  scheduleBackups,
  scheduleChores,
  scheduleUpdates,
  undoFailedUpdates,
  keepRecords,
  keepCertificates,
  keepRelay,
  showCommitStatus,
  ...reportingDuties,
];

/** Starts everything that runs beside the queue. The result stops it. */
export function startDuties(agent: Agent, mode: 'serve' | 'once'): () => void {
  const stopping = new AbortController();
  // Duties listen to it for each profile, and Node's warning at eleven would land in the JSON log.
  setMaxListeners(0, stopping.signal);
  if (mode === 'serve') for (const warning of scheduleWarnings(agent.config)) agent.log.warn(warning);
  for (const duty of DUTIES) duty(agent, mode, stopping.signal);
  return () => stopping.abort();
}
