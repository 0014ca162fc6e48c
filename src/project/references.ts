import { isRecord, type KeyPath } from '../formats/data.js';
import { toList } from '../lists.js';

/** A file that Compose will open while it reads another. */
export interface Reference {
  kind: 'include' | 'extends' | 'env';
  written: string;
  at: KeyPath;
  optional?: boolean;
  projectDirectory?: string;
}

function listed(value: unknown, at: KeyPath): [unknown, KeyPath][] {
  return toList(value ?? undefined).map((item, index) => [item, Array.isArray(value) ? [...at, index] : at]);
}

function envFiles(value: unknown, at: KeyPath): Reference[] {
  return listed(value, at).map(([item, where]) => ({
    kind: 'env',
    written: String(isRecord(item) ? item.path : item),
    at: where,
    optional: isRecord(item) && String(item.required) === 'false',
  }));
}

export function referencesIn(data: unknown): Reference[] {
  if (!isRecord(data)) return [];
  const includes = listed(data.include, ['include']).flatMap(([item, at]): Reference[] => {
    if (!isRecord(item)) return [{ kind: 'include', written: String(item), at }];
    const projectDirectory = item.project_directory === undefined ? undefined : String(item.project_directory);
    const paths = toList(item.path).map(
      (path): Reference => ({ kind: 'include', written: String(path), at, projectDirectory }),
    );
    return [...paths, ...envFiles(item.env_file, [...at, 'env_file'])];
  });
  const services = Object.entries(isRecord(data.services) ? data.services : {}).flatMap(
    ([name, service]): Reference[] => {
      if (!isRecord(service)) return [];
      const base = isRecord(service.extends) ? service.extends.file : undefined;
      return [
        ...(base ? [{ kind: 'extends' as const, written: String(base), at: ['services', name, 'extends'] }] : []),
        ...['env_file', 'label_file'].flatMap((key) => envFiles(service[key], ['services', name, key])),
      ];
    },
  );
  return [...includes, ...services];
}
