import type { Treatment } from '../compose/keys.js';
import { keysAt } from '../compose/keys.js';
import type { Problem } from '../errors/problem.js';
import type { KeyPath } from '../formats/data.js';
import { isRecord } from '../formats/data.js';
import type { Project } from '../project/project.js';

const INSTEAD: Record<string, string> = {
  models: 'Run the model in a service of its own, and set its URL in environment.',
  jobs: 'Put scheduled ones under x-davit.jobs. Make each other a service that another waits for, with condition: service_completed_successfully.',
  pre_start: 'Make each step a service, and depend on it with condition: service_completed_successfully.',
  provider: 'Provide it outside the app, and set its address in environment.',
  use_api_socket:
    'Add /var/run/docker.sock:/var/run/docker.sock to volumes. For registry logins, mount a config.json too.',
};

interface Key {
  path: KeyPath;
  treatment?: Treatment;
}

function keysIn(value: unknown, place: string, path: KeyPath): Key[] {
  if (Array.isArray(value)) return value.flatMap((item, index) => keysIn(item, place, [...path, index]));
  if (!isRecord(value)) return [];
  const entries = Object.entries(value);
  if (keysAt(`${place}.*`)) return entries.flatMap(([name, each]) => keysIn(each, `${place}.*`, [...path, name]));
  const known = keysAt(place);
  return entries.flatMap(([key, each]) =>
    known && !key.startsWith('x-') && each !== false
      ? [
          { path: [...path, key], treatment: known.get(key) },
          ...keysIn(each, place ? `${place}.${key}` : key, [...path, key]),
        ]
      : [],
  );
}

/** Keys for which `docker compose up` takes a step that davit does not. */
export function refusedKeys({ model, at }: Project): Problem[] {
  return keysIn(model, '', [])
    .filter(({ treatment }) => treatment === 'refused')
    .map(({ path }) => {
      const key = String(path.at(-1));
      return at('error', path, `davit does not support ${key}, and will not deploy without it. ${INSTEAD[key]}`);
    });
}

/** Keys that the installed Compose takes and that are newer than davit. */
export function unknownKeys({ model, at }: Project): Problem[] {
  return keysIn(model, '', [])
    .filter(({ treatment }) => !treatment)
    .map(({ path }) =>
      at(
        'warning',
        path,
        `davit does not know ${String(path.at(-1))}. Compose gets it as it creates the containers, but what it would do when it starts them is not done. Check the result, or upgrade davit.`,
      ),
    );
}
