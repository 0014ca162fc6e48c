import { mountedPaths } from '../compose/model.js';
import { isWithin } from '../names/path.js';
import { absentFiles, diffManifests, type FileSwap } from '../server/files.js';
import type { Revision } from './revision.js';

/** The files to write and remove. A mounted one that went missing is put back, or Docker would make a folder there. */
export async function planSwap(
  { host, target, layout, model, manifest, live }: Revision,
  attempt: string,
): Promise<FileSwap> {
  const mounted = Object.values(model.services).flatMap((service) => mountedPaths(service, model));
  const kept = Object.keys(manifest).filter((path) => live[path]);
  const under = (mount: string): string[] => kept.filter((path) => isWithin(path, mount));
  const expected = mounted.filter((mount) => kept.some((path) => isWithin(path, mount)));
  const absent = (expected.length > 0 ? await absentFiles(host.server, expected) : []).flatMap(under);
  const isOwn = (path: string): boolean => isWithin(path, layout.folder) || !isWithin(path, layout.shared);
  const changes = diffManifests(live, manifest, absent, [layout.folder, layout.copies, layout.shared]);
  return {
    work: host.records.path(target.app, `work-${attempt}`),
    aside: host.server.path('saved', target.app, new Date().toISOString().replace(/[:.]/g, '-')),
    // Another app may still mount what this one no longer does.
    changes: changes.filter(({ base, path, to }) => to || isOwn(`${base}/${path}`)),
  };
}
