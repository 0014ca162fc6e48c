import { posix } from 'node:path';
import { type Omission, otherWriter, sortOut, type Writable, writablesOf } from '../data/mounts.js';
import { existingMounts } from '../data/survey.js';
import type { DataMount } from '../host/checkpoints.js';
import type { Host } from '../host/host.js';
import { observe } from '../host/observe.js';
import type { AppRecord } from '../host/record.js';
import { isWithin } from '../names/path.js';

/** All that an app has on its server. */
export interface AppData {
  mounts: DataMount[];
  /** Those of them that a container writes to. */
  written: DataMount[];
  /** Those that another app writes to as well. */
  shared: DataMount[];
  omitted: Omission[];
}

/** The record knows them also where no container is left, as on a Swarm whose app is stopped. */
function recordedWritables({ services }: AppRecord): Writable[] {
  return Object.values(services).flatMap(({ uses, anonymous }) => [
    ...uses.flatMap((use): Writable[] => {
      if (use.startsWith('/')) return [{ type: 'bind', source: posix.resolve(use), target: '' }];
      return use.startsWith('volume:') ? [{ type: 'volume', source: use.slice('volume:'.length), target: '' }] : [];
    }),
    ...anonymous.flatMap(Object.entries).map(([target, source]): Writable => ({ type: 'volume', source, target })),
  ]);
}

/** Whether an empty copy of the app would lack something. */
export function hasData(record: AppRecord, root: string): boolean {
  return sortOut(recordedWritables(record), { ...record, root }, []).mounts.length > 0;
}

/** Its volumes and writable mounts, as its containers have them, and its folders, for the files that git does not have. */
export async function appDataOf({ server, profile }: Host, record: AppRecord): Promise<AppData> {
  const everything = await observe(server);
  const place = { ...record, root: profile.root };
  const writables = [
    ...recordedWritables(record),
    ...everything.filter(({ project }) => project === record.project).flatMap(writablesOf),
  ];
  const folders = [record.folder, server.path('copies', record.app)].map(
    (source): Writable => ({ type: 'bind', source, target: '' }),
  );
  const { mounts: all, omitted } = sortOut([...folders, ...writables], place, record.settings.data?.exclude ?? []);
  const mounts = await existingMounts(server, all);
  const absent = all.filter((mount) => mount.type === 'volume' && !mounts.includes(mount));
  return {
    mounts,
    written: mounts.filter(({ source }) => writables.some((each) => each.source === source)),
    shared: mounts.filter((mount) => otherWriter(mount, everything, place)),
    omitted: [...omitted, ...absent.map(({ name }) => ({ name, why: 'it is not on this server' }))],
  };
}

/** An app's record, with the root that it is under. */
export interface Whereabouts {
  record: AppRecord;
  root: string;
}

export function relocatePath(path: string, from: Whereabouts, to: { folder?: string; root: string }): string {
  const bases = [
    [from.record.folder, to.folder],
    [from.root, to.root],
  ];
  const [was = '', now] = bases.find(([old = '', next]) => next && isWithin(path, old)) ?? [];
  return now ? posix.join(now, posix.relative(was, path)) : path;
}

function relocateVolume(name: string, from: AppRecord, to: AppRecord): string {
  for (const [service, { anonymous }] of Object.entries(from.services)) {
    for (const [replica, volumes] of anonymous.entries()) {
      const target = Object.keys(volumes).find((each) => volumes[each] === name);
      if (target) return to.services[service]?.anonymous[replica]?.[target] ?? name;
    }
  }
  return name.startsWith(`${from.project}_`) ? to.project + name.slice(from.project.length) : name;
}

/** Where mounts that were copied in one place belong in another. Their names stay, as they say where each is in the copy. */
export function relocate(mounts: DataMount[], from: Whereabouts, to: Whereabouts): DataMount[] {
  return mounts.map((mount) => ({
    ...mount,
    source:
      mount.type === 'bind'
        ? relocatePath(mount.source, from, { folder: to.record.folder, root: to.root })
        : relocateVolume(mount.source, from.record, to.record),
  }));
}
