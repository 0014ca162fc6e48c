import type { Problem } from '../errors/problem.js';
import { didYouMean } from '../errors/suggest.js';
import type { Project } from '../project/project.js';

/** A misspelt name would leave the service to `allow`. It is a warning, since a Compose profile may hide the service. */
export function updateProblems({ model, settings, at }: Project): Problem[] {
  const names = Object.keys(model.services);
  return Object.keys(settings.updates?.services ?? {})
    .filter((name) => !names.includes(name))
    .map((name) =>
      at(
        'warning',
        ['x-davit', 'updates', 'services', name],
        `There is no service "${name}" to update.${didYouMean(name, names) || ' Remove it here.'}`,
      ),
    );
}
