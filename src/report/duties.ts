import type { Duty } from '../deploy/agent.js';

export const reportingDuties: Duty[] = [];
