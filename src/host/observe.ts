import type Docker from 'dockerode';
import { unique } from '../lists.js';
import { LABEL } from '../server/containers.js';
import type { Server } from '../server/server.js';
import type { ServiceRecord } from './record.js';

/** A container as the engine lists it. */
export interface Seen {
  id: string;
  name: string;
  project: string;
  service: string;
  imageId: string;
  state: string;
  /** Such as "Up 2 hours (unhealthy)" or "Exited (0) 3 days ago". */
  status: string;
  /** Paused and restarting ones too: they still hold their ports and files. */
  running: boolean;
  labels: Record<string, string>;
  ports: Docker.Port[];
  mounts: Docker.ContainerInfo['Mounts'];
  networks: string[];
  /** It lives in a namespace of another container, its owner. */
  isGuest: boolean;
  /** What has happened to its owner since it started. Only `withStrandings` fills it in. */
  stranded?: 'restarted' | 'replaced' | 'down';
}

export async function observe(server: Server, filters: Record<string, string[]> = {}): Promise<Seen[]> {
  const listed = await server.docker.listContainers({ all: true, filters });
  return listed
    .filter(({ Labels }) => Labels?.[LABEL.oneOff] !== 'True')
    .map((info) => ({
      id: info.Id,
      name: (info.Names?.find((name) => name.lastIndexOf('/') === 0) ?? '').slice(1),
      project: info.Labels?.[LABEL.project] ?? '',
      service: info.Labels?.[LABEL.service] ?? '',
      imageId: info.ImageID,
      state: info.State,
      status: info.Status,
      running: /^(running|paused|restarting)$/.test(info.State),
      labels: info.Labels ?? {},
      ports: info.Ports ?? [],
      mounts: info.Mounts ?? [],
      networks: Object.keys(info.NetworkSettings?.Networks ?? {}),
      isGuest: !!info.HostConfig?.NetworkMode?.startsWith('container:') || LABEL.guest in (info.Labels ?? {}),
    }));
}

export function observeProject(server: Server, project: string): Promise<Seen[]> {
  return observe(server, { label: [`${LABEL.project}=${project}`] });
}

/** The containers that davit made for an app. */
export function observeApp(server: Server, app: string): Promise<Seen[]> {
  return observe(server, { label: [`${LABEL.root}=${server.profile.root}`, `${LABEL.app}=${app}`] });
}

/** Apps that have containers from davit and no record, as after `<root>/state` was lost. */
export function unrecordedApps(seen: Seen[], root: string, records: { app: string }[]): string[] {
  const made = seen.flatMap(({ labels }) => (labels[LABEL.root] === root && labels[LABEL.app]) || []);
  return unique(made).filter((name) => !records.some(({ app }) => app === name));
}

/** Whether it ran to its end, as it was meant to. */
export function hasFinished({ status }: Seen, { lane, daemon, restart }: ServiceRecord): boolean {
  return status.startsWith('Exited (0)') && !lane && !daemon && !/^(always|unless-stopped)$/.test(restart);
}
