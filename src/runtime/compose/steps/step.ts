import type { Model } from '../../../compose/model.js';
import { calledBy, dependenciesOf } from '../../../compose/model.js';
import type { Host } from '../../../host/host.js';
import type { Existing } from '../../../plan/difference.js';
import type { Plan } from '../../../plan/plan.js';
import type { RolloutContext } from '../../runtime.js';
import type { Fallback } from '../fallback.js';
import type { FileTurns } from '../file-turns.js';
import type { Readiness } from '../readiness.js';

/** What the steps of one rollout share. */
export interface StepContext extends RolloutContext {
  host: Host;
  plan: Plan;
  files: FileTurns;
  readiness: Readiness;
  fallback: Fallback;
  /** Of each service that was stopped: the addresses that its containers had. */
  addresses: Map<string, string>;
}

/** One thing that a rollout does. `orderSteps` decides where it stands. */
export interface Step {
  readonly kind: string;
  /** Containers that it stops before the release is live. */
  readonly stops?: Existing[];
  /** The service that it starts. */
  readonly service?: string;
  /** Services that it restarts, or may. */
  readonly mayRestart?: string[];
  /** Services that must be ready before it runs. */
  needs(model: Model): string[];
  /** `stopsEarly` has the containers that any step of the rollout stops. */
  describe(stopsEarly: string[]): string;
  run(context: StepContext): Promise<void>;
}

/** Services that need nothing of each other start together, as one may be waiting for the other in a way that no file shows. */
export function prerequisitesOf(services: string[], model: Model): string[] {
  return services.flatMap((name) => [...dependenciesOf(name, model), ...calledBy(name, model)]);
}
