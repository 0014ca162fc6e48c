import type { Service } from '../../compose/model.js';
import { isRecord, type KeyPath } from '../../formats/data.js';
import type { ProjectInputs } from '../inputs.js';
import type { Project } from '../project.js';

/** A label or an environment variable of a service. */
export interface Label {
  service: string;
  key: string;
  value: string;
  at: KeyPath;
  /** A variable in it that has no value, so that a part of it is missing. */
  unset?: string;
}

const DOLLAR = '\0';
const INNERMOST_VARIABLE = /\$\{(\w+)(?:(:?-)([^${}]*))?\}|\$([a-z_]\w*)/gi;

function writtenLines({ yaml }: ProjectInputs): string[] {
  const services = yaml.flatMap(({ data }): unknown[] => Object.values(Object(Object(data).services)));
  const sections = services
    .map(Object)
    .flatMap((each): unknown[] => [each.labels, each.deploy?.labels, each.environment]);
  return sections.flatMap((section) => {
    if (Array.isArray(section)) return section.map(String);
    return isRecord(section) ? Object.entries(section).map(([key, value]) => `${key}=${value}`) : [];
  });
}

/** Compose's model shows no trace of a variable that is not set. These are the lines that one leaves, with its name. */
function linesWithGaps(inputs: ProjectInputs): Map<string, string> {
  const gaps = new Map<string, string>();
  for (const written of writtenLines(inputs)) {
    let unset: string | undefined;
    const fill = (_all: string, braced?: string, operator?: string, fallback?: string, bare = ''): string => {
      const name = braced ?? bare;
      const value = Object.hasOwn(inputs.variables, name) ? inputs.variables[name] : undefined;
      if (inputs.sealed.has(name) || (value === undefined && !operator)) unset ??= name;
      return ((operator === ':-' ? value || fallback : (value ?? fallback)) ?? '').replaceAll('$', DOLLAR);
    };
    // Twice, for a variable in another's default.
    const line = written.replaceAll('$$', DOLLAR).replace(INNERMOST_VARIABLE, fill).replace(INNERMOST_VARIABLE, fill);
    if (unset) gaps.set(line.replaceAll(DOLLAR, '$'), unset);
  }
  return gaps;
}

/** Every service's labels, those under `deploy` too, and its environment. */
export function labelsOf({ model, inputs }: Project): { labels: Label[]; environment: Label[] } {
  const gaps = linesWithGaps(inputs);
  const section = (path: string[], pick: (service: Service) => unknown): Label[] =>
    Object.entries(model.services).flatMap(([service, settings]) =>
      Object.entries(Object(pick(settings))).map(([key, value]) => ({
        service,
        key,
        value: String(value ?? '').trim(),
        at: ['services', service, ...path, key],
        unset: gaps.get(`${key}=${value}`),
      })),
    );
  return {
    labels: [
      ...section(['labels'], ({ labels }) => labels),
      ...section(['deploy', 'labels'], ({ deploy }) => deploy?.labels),
    ],
    environment: section(['environment'], ({ environment }) => environment),
  };
}

export function listIn({ value }: Label): string[] {
  return value.split(',').map((item) => item.trim());
}

export function grouped<T>(items: T[], keyOf: (item: T) => string): Map<string, T[]> {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.get(key)?.push(item)) groups.set(key, [item]);
  }
  return groups;
}
