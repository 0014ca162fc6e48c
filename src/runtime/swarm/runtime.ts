import type { Runtime } from '../runtime.js';
import { localTasksOf, runningLocalTask } from './data.js';
import { swarmHealth } from './health.js';
import { stackLogs } from './logs.js';
import { checkNodes, requireManager } from './manager.js';
import { swarmProblems } from './rules.js';
import { STACK_LABEL } from './services.js';
import { finishStack, haltStack, undoStack } from './settle.js';

/** Swarm replaces the tasks; davit watches, and holds requests where none would answer. */
export const swarmRuntime: Runtime = {
  networkKind: { Driver: 'overlay', Attachable: true },
  projectLabel: STACK_LABEL,
  routesToTasks: true,
  rollsBackUnasked: true,
  adoptionRefusal: 'A swarm cannot adopt containers. Take them down, then run `davit deploy`.',
  moveRefusal: 'A swarm takes no part in a move. Back the app up, and restore it there by the backup’s ID.',
  volumesLeft: 'Volumes on the swarm’s other nodes stay. Delete them there with `docker volume rm`.',
  checks: { swarm: checkNodes },
  rules: swarmProblems,
  requireServer: requireManager,
  // Loaded late, as most commands only look.
  rolloutOf: async (plan, safeguard) => (await import('./rollout.js')).swarmRollout(plan, safeguard),
  containersOf: localTasksOf,
  finish: finishStack,
  undo: undoStack,
  halt: haltStack,
  health: swarmHealth,
  runningContainer: runningLocalTask,
  logs: stackLogs,
};
