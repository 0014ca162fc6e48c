import { setMaxListeners } from 'node:events';
import type { Agent, Duty } from '../agent/agent.js';
import { alertOnChores } from './alerts/chores.js';
import { alertOnReleases } from './alerts/releases.js';
import { alertOnUpdates } from './alerts/updates.js';
import { beatHeart } from './heartbeat.js';
import { keepLookout, lookAfterBackupTrouble } from './lookout.js';
import { monitorServers } from './monitor.js';
import { courierOf } from './notify/courier.js';
import { scheduleReports } from './schedule.js';

function whileServing(start: (agent: Agent, signal: AbortSignal) => void): Duty {
  return (agent, mode, signal) => {
    // Each server and schedule listens to it, and Node would take more than ten for a leak.
    setMaxListeners(0, signal);
    if (mode === 'serve') start(agent, signal);
  };
}

export const reportingDuties: Duty[] = [
  (agent, mode, signal) => courierOf(agent).start(mode, signal),
  (agent, _mode, signal) => alertOnReleases(agent, signal),
  (agent, _mode, signal) => alertOnChores(agent, signal),
  alertOnUpdates,
  lookAfterBackupTrouble,
  whileServing(monitorServers),
  whileServing(keepLookout),
  whileServing(scheduleReports),
  whileServing(beatHeart),
];
