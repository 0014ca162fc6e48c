import { posix } from 'node:path';
import type { Model, Service } from '../compose/model.js';
import type { DataMount } from '../host/checkpoints.js';
import type { Seen } from '../host/observe.js';
import { isWithin } from '../names/path.js';
import { LABEL } from '../server/containers.js';

/** A place that a container may write to. */
export interface Writable extends Pick<DataMount, 'type' | 'source'> {
  /** In the container. */
  target: string;
}

/** A mount that is not copied. */
export interface Omission {
  name: string;
  why: string;
  /** It has data, which is missing from the copy. */
  isUnreadable?: boolean;
}

/** Where an app is on its server. */
export interface AppPlace {
  root: string;
  folder: string;
  project: string;
}

const SYSTEM_TREES =
  /^\/(bin|boot|dev|etc|lib\w*|proc|run|sbin|sys|usr(?!\/local\/.)|var\/(lib\/(docker|containerd)(?!\/volumes\/.)|log|run))(\/|$)/;
const SYSTEM_FOLDERS = /^\/(home|media|mnt|opt|root|srv|tmp|var|var\/lib|var\/tmp)?$/;

export function writablesOf({ mounts }: Pick<Seen, 'mounts'>): Writable[] {
  return mounts.flatMap(({ Type, Name = '', Source, Destination, RW }): Writable[] =>
    RW && (Type === 'volume' || Type === 'bind')
      ? [{ type: Type, source: Type === 'volume' ? Name : posix.resolve(Source), target: Destination }]
      : [],
  );
}

/** What the containers of a service will get by name or path. Volumes with no name come from their predecessors. */
export function declaredWritables({ volumes = [] }: Service, model: Model): Writable[] {
  return volumes.flatMap(({ type, source, target, read_only }): Writable[] => {
    if (!source || read_only) return [];
    if (type === 'volume') return [{ type, source: model.volumes?.[source]?.name ?? source, target }];
    return type === 'bind' ? [{ type, source: posix.resolve(source), target }] : [];
  });
}

export function overlaps(a: Pick<Writable, 'type' | 'source'>, b: Pick<Writable, 'type' | 'source'>): boolean {
  return a.type === b.type && (isWithin(a.source, b.source) || isWithin(b.source, a.source));
}

export function writesTo(container: Pick<Seen, 'mounts'>, mounts: DataMount[]): boolean {
  const isInside = (mount: DataMount, { source }: Writable): boolean =>
    !mount.skip.some((path) => isWithin(source, `${mount.source}/${path}`));
  return writablesOf(container).some((each) => mounts.some((mount) => overlaps(each, mount) && isInside(mount, each)));
}

/** A name that does not depend on where the app and the root are. */
export function nameOfMount({ type, source, target }: Writable, { root, folder }: AppPlace): string {
  if (type === 'volume')
    return /^[\da-f]{64}$/.test(source) ? `volume ${source.slice(0, 12)} at ${target}` : `volume ${source}`;
  if (isWithin(source, folder)) return `./${posix.relative(folder, source)}`;
  return isWithin(source, root) ? `<root>/${posix.relative(root, source)}` : source;
}

export function isSystemPath({ type, source }: Pick<Writable, 'type' | 'source'>, root: string): boolean {
  if (type !== 'bind' || isWithin(source, `${root}/apps`) || isWithin(source, `${root}/shared`)) return false;
  const isDavits = ['state', 'checkpoints'].some((part) =>
    overlaps({ type, source }, { type, source: `${root}/${part}` }),
  );
  return isDavits || source.endsWith('.sock') || SYSTEM_TREES.test(source) || SYSTEM_FOLDERS.test(source);
}

/** The paths inside a mount that an entry of `x-davit.data.exclude` means. An empty one is all of it. */
function excludedIn(all: Writable[], entry: string, { folder, project }: AppPlace): string[] {
  const [{ type, source }] = all as [Writable];
  if (type === 'volume' && [entry, `${project}_${entry}`].includes(source)) return [''];
  const path = posix.resolve(folder, entry);
  const bases = [
    ...(type === 'bind' ? [source] : []),
    ...(entry.startsWith('/') ? all.map(({ target }) => target).filter(Boolean) : []),
  ];
  if (type === 'bind' && isWithin(source, path)) return [''];
  return bases.filter((base) => isWithin(path, base)).map((base) => posix.relative(base, path));
}

/** Another app that writes to it. A monitor that mounts the whole server does not count. */
export function otherWriter(mount: DataMount, everything: Seen[], { root, project }: AppPlace): string | undefined {
  const isStranger = ({ project: other, labels }: Seen): boolean =>
    other !== project && !labels[LABEL.helper] && !labels[LABEL.watchdog];
  const writer = everything.filter(isStranger).find((container) => {
    const mounts = container.mounts.filter(
      ({ Type, Source }) => Type !== 'bind' || !isSystemPath({ type: 'bind', source: Source }, root),
    );
    return writesTo({ mounts }, [mount]);
  });
  return writer && (writer.labels[LABEL.app] ?? (writer.project || writer.name));
}

/** Turns what containers may write to into mounts that can be copied, each once and none inside another. */
export function sortOut(
  writables: Writable[],
  place: AppPlace,
  exclude: string[],
): { mounts: DataMount[]; omitted: Omission[] } {
  const sources = new Map(writables.map((each) => [`${each.type} ${each.source}`, each]));
  const mounts: DataMount[] = [];
  const omitted: Omission[] = [];
  for (const writable of sources.values()) {
    const { type, source } = writable;
    const name = nameOfMount(writable, place);
    const same = writables.filter((each) => each.type === type && each.source === source);
    const excluded = exclude.flatMap((entry) => excludedIn(same, entry, place));
    const nested = [...sources.values()]
      .filter(
        (each) => type === 'bind' && each.type === type && each.source !== source && isWithin(each.source, source),
      )
      .map((each) => posix.relative(source, each.source));
    if (isSystemPath(writable, place.root)) omitted.push({ name, why: 'it is a socket or a part of the system' });
    else if (excluded.includes('')) omitted.push({ name, why: 'x-davit.data.exclude lists it' });
    else mounts.push({ type, source, name, target: writable.target || undefined, skip: [...excluded, ...nested] });
  }
  return { mounts, omitted };
}
