import { isJob, replicasOf } from '../../compose/model.js';
import { holdReason } from '../../compose/strategy.js';
import type { Problem } from '../../errors/problem.js';
import type { Project } from '../../project/project.js';

/** Says which services will be held, and why. */
export function holdWarnings({ model, at }: Project): Problem[] {
  return Object.keys(model.services).flatMap((name) => {
    const reason =
      isJob(name, model) || replicasOf(model.services[name] ?? {}) === 0 ? undefined : holdReason(name, model);
    if (!reason) return [];
    const message = `${name} will be held, not switched side by side, because ${reason.text}. Requests wait while it restarts; none is lost.`;
    return at('warning', ['services', name, ...reason.at], message);
  });
}
