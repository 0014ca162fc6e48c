import { LABEL } from '../../server/containers.js';
import type { Runtime } from '../runtime.js';
import { composeHealth, runningContainer } from './health.js';
import { containerLogs } from './logs.js';
import { holdWarnings } from './rules.js';
import { finish, halt, undo } from './settle.js';

/** Compose creates the containers; davit starts and stops them. */
export const composeRuntime: Runtime = {
  networkKind: {},
  projectLabel: LABEL.project,
  routesToTasks: false,
  rollsBackUnasked: false,
  checks: {},
  rules: holdWarnings,
  requireServer: async () => {},
  // Loaded late, as most commands only look.
  rolloutOf: async (plan, safeguard) => (await import('./rollout.js')).composeRollout(plan, safeguard),
  warmUp: async (revision, until) => (await import('./create.js')).expectCreation(revision, until),
  containersOf: (name, { seen }) => seen.filter(({ service }) => service === name),
  finish,
  undo,
  halt,
  health: composeHealth,
  runningContainer,
  createOneOff: async (oneOff) => (await import('./one-off.js')).createOneOff(oneOff),
  logs: containerLogs,
};
