import { formatBytes, toBytes } from '../formats/size.js';
import type { DataMount } from '../host/checkpoints.js';
import { unless } from '../server/answers.js';
import { absentFiles } from '../server/files.js';
import type { Server } from '../server/server.js';
import type { Copier } from './copier.js';
import type { Omission } from './mounts.js';

export interface Survey {
  covered: DataMount[];
  /** Over the limit. */
  large: DataMount[];
  omitted: Omission[];
  /** NaN where they were not measured. */
  bytes: number;
}

/** A mount that does not exist yet has nothing to lose. */
export async function existingMounts(server: Server, mounts: DataMount[]): Promise<DataMount[]> {
  const paths = mounts.filter(({ type }) => type === 'bind').map(({ source }) => source);
  const [absent, volumes] = await Promise.all([
    paths.length > 0 ? absentFiles(server, paths) : ([] as string[]),
    Promise.all(
      mounts.map(({ type, source }) => type === 'volume' && unless(server.docker.getVolume(source).inspect())),
    ),
  ]);
  return mounts.filter(({ type, source }, index) => (type === 'bind' ? !absent.includes(source) : volumes[index]));
}

/** Looks at each mount from inside the helper. */
export async function surveyMounts(copier: Copier, mounts: DataMount[], limit?: string): Promise<Survey> {
  const most = limit ? toBytes(limit) : Number.MAX_SAFE_INTEGER;
  const survey: Survey = { covered: [], large: [], omitted: [], bytes: 0 };
  for (const mount of mounts) {
    const { kind, bytes } = await copier.measure(mount, most);
    const found = { ...mount, isFile: kind === 'file' || undefined };
    if (kind === 'special') survey.omitted.push({ name: mount.name, why: 'it is a socket, a pipe or a device' });
    else if (kind === 'unreadable')
      survey.omitted.push({ name: mount.name, why: 'root cannot read all of it', isUnreadable: true });
    else if (bytes > most) survey.large.push(found);
    else {
      survey.covered.push(found);
      survey.bytes += bytes;
    }
  }
  return survey;
}

export function describeMounts({ covered, bytes }: Survey): string {
  const each = covered.map(({ name, skip }) => (skip.length > 0 ? `${name} (without ${skip.join(', ')})` : name));
  return `${each.join(', ')}; ${Number.isNaN(bytes) ? 'each if it is within max_checkpoint' : formatBytes(bytes)}`;
}
