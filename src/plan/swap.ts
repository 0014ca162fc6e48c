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
  const under = (mount: string): string[] =>
    Object.keys(manifest).filter((path) => live[path] && isWithin(path, mount));
  const expected = mounted.filter((mount) => under(mount).length > 0);
  const absent = (expected.length > 0 ? await absentFiles(host.server, expected) : []).flatMap(under);
  // Another app may still mount what this one no longer does.
  const own = Object.entries(live).filter(
    ([path]) => manifest[path] || isWithin(path, layout.folder) || !isWithin(path, layout.shared),
  );
  return {
    work: host.records.path(target.app, `work-${attempt}`),
    aside: host.server.path('saved', target.app, new Date().toISOString().replace(/[:.]/g, '-')),
    changes: diffManifests(Object.fromEntries(own), manifest, absent, [layout.folder, layout.copies, layout.shared]),
  };
}
