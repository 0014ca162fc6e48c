import { posix } from 'node:path';
import { FILE_KINDS, isJob, type Model, replicasOf, type Service, serviceIn } from '../../compose/model.js';
import { placeOf } from '../../data/helper.js';
import type { DataMount } from '../../host/checkpoints.js';
import { unique } from '../../lists.js';
import { isWithin } from '../../names/path.js';
import type { Images } from '../../plan/images/image.js';

/** A list of what is kept, so that no key can lead out of the drill: not one that Compose adds later either. */
const HARMLESS_KEYS =
  /^(cap_drop|command|cpus|domainname|entrypoint|environment|group_add|healthcheck|hostname|init|mem_limit|pids_limit|platform|shm_size|stdin_open|tmpfs|tty|ulimits|user|working_dir|expose)$/;

/** A file or folder to put into a container, from the restored backup. */
export interface Delivery {
  service: string;
  /** In the helper. */
  from: string;
  target: string;
}

export interface DrillSetting {
  project: string;
  network: string;
  labels: Record<string, string>;
  images: Images;
  /** The backup's, as the live app has them. */
  mounts: DataMount[];
  /** By service: the volumes with no name, by mount point. */
  anonymous: Record<string, Record<string, string> | undefined>;
  /** The scratch volume that holds a mount. */
  volumeOf(mount: DataMount): string;
}

interface Wanted {
  type: string;
  source?: string;
  target: string;
}

function wantedMounts(name: string, model: Model, { anonymous }: DrillSetting): Wanted[] {
  const service = model.services[name] ?? {};
  const declared = (service.volumes ?? []).map(({ type, source, target }) => ({
    type,
    target,
    source: type === 'volume' && source ? (model.volumes?.[source]?.name ?? source) : source,
  }));
  const files = FILE_KINDS.flatMap((kind) =>
    (service[kind] ?? []).flatMap(({ source, target = source }) => {
      const file = model[kind]?.[source]?.file;
      return file
        ? { type: 'bind', source: file, target: posix.resolve(kind === 'secrets' ? '/run/secrets' : '/', target) }
        : [];
    }),
  );
  const unnamed = Object.entries(anonymous[name] ?? {}).map(([target, source]) => ({ type: 'volume', source, target }));
  return [...new Map([...declared, ...unnamed, ...files].map((mount) => [mount.target, mount])).values()];
}

function namesOf(name: string, { services }: Model): string[] {
  const { container_name, hostname, networks = {} } = services[name] ?? {};
  const links = Object.values(services).flatMap(({ links = [] }) => links.map((link) => link.split(':')));
  const aliases = Object.values(networks).flatMap((each) => each?.aliases ?? []);
  return unique(
    [
      container_name ?? [],
      hostname ?? [],
      aliases,
      links.flatMap(([to, alias]) => (to === name && alias) || []),
    ].flat(),
  );
}

/** The app on scratch volumes and one sealed network, with no port, device, privilege or path of the server. */
export function drillModel(model: Model, setting: DrillSetting): { model: Model; deliveries: Delivery[] } {
  const { project, network, labels, images, mounts, volumeOf } = setting;
  const deliveries: Delivery[] = [];
  const names = Object.keys(model.services).filter(
    (name) => !isJob(name, model) && replicasOf(model.services[name] ?? {}) > 0,
  );
  const serviceOf = (name: string): Service => {
    const service = model.services[name] as Service;
    const volumes = wantedMounts(name, model, setting).flatMap(({ type, source = '', target }) => {
      if (type === 'tmpfs') return { type, target };
      const holders = mounts.filter((mount) => mount.type === type && isWithin(source, mount.source));
      const [holder] = holders.sort((a, b) => b.source.length - a.source.length);
      if (holder?.source === source && !holder.isFile)
        return { type: 'volume', source: volumeOf(holder), target, volume: { nocopy: true } };
      if (holder)
        deliveries.push({
          service: name,
          from: posix.join(placeOf(holder), posix.relative(holder.source, source)),
          target,
        });
      return type === 'volume' ? { type, target } : [];
    });
    const owner = serviceIn(service.network_mode);
    return {
      ...Object.fromEntries(Object.entries(service).filter(([key]) => HARMLESS_KEYS.test(key))),
      image: images.get(name)?.name,
      pull_policy: 'never',
      restart: 'no',
      labels,
      volumes,
      volumes_from: service.volumes_from?.filter((from) => names.includes(from.split(':')[0] ?? '')),
      ...(owner ? { network_mode: `service:${owner}` } : { networks: { default: { aliases: namesOf(name, model) } } }),
    };
  };
  const services = Object.fromEntries(names.map((name) => [name, serviceOf(name)]));
  const volumes = Object.fromEntries(
    mounts.filter(({ isFile }) => !isFile).map((mount) => [volumeOf(mount), { external: true }]),
  );
  return {
    model: { name: project, services, volumes, networks: { default: { name: network, external: true } } },
    deliveries,
  };
}
