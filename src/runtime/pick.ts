import type { Profile } from '../config/profiles.js';
import { composeRuntime } from './compose/runtime.js';
import type { Runtime } from './runtime.js';
import { swarmRuntime } from './swarm/runtime.js';

const RUNTIMES: Record<Profile['orchestrator'], Runtime> = { compose: composeRuntime, swarm: swarmRuntime };

/** With no profile, as in a bare `davit validate`, it is Compose. */
export function runtimeOf(profile?: Pick<Profile, 'orchestrator'>): Runtime {
  return RUNTIMES[profile?.orchestrator ?? 'compose'];
}
