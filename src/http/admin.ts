import { Router } from 'express';
import type { Agent } from '../deploy/agent.js';

/** Every route but `/webhook` and `/healthz`. */
export function adminRoutes(_agent: Agent): Router {
  return Router();
}
