import { declaredPorts } from '../compose/http-ports.js';
import {
  containerNames,
  FILE_KINDS,
  hostsOf,
  isJob,
  type Model,
  mountedPaths,
  networkOwner,
  type Service,
  startOrder,
} from '../compose/model.js';
import { holdReason, isNeededBy } from '../compose/strategy.js';
import type { ServiceRecord } from '../host/record.js';
import { unique } from '../lists.js';
import { digest } from '../names/digest.js';
import { proxyNames } from '../proxy/names.js';
import { filesUnder } from '../server/files.js';
import type { Image, Images } from './images/image.js';
import type { Revision } from './revision.js';

/** Keys that say how to get a container, and nothing about the container itself. */
const NOT_OF_THE_CONTAINER =
  /^(x-.*|build|image|pull_policy|pull_refresh_after|depends_on|profiles|develop|attach|env_file|label_file)$/;

export function containerKeys(service: Service): Service {
  return Object.fromEntries(Object.entries(service).filter(([key]) => !NOT_OF_THE_CONTAINER.test(key)));
}

/** The content of a secret or config that has no file. */
export function inlineContent(
  { project }: Revision,
  kind: (typeof FILE_KINDS)[number],
  name: string,
): string | undefined {
  const { content, environment } = project.model[kind]?.[name] ?? {};
  return environment ? (project.inputs.variables[environment] ?? content ?? '') : content;
}

function fingerprint(service: Service, image: Image, images: Images, revision: Revision): string {
  const { model, manifest, byHand } = revision;
  const mounted = mountedPaths(service, model);
  return digest([
    containerKeys(service),
    image.id ?? image.name,
    mounted.map((path) => [path, byHand[path]]),
    filesUnder(manifest, mounted),
    FILE_KINDS.map((kind) => service[kind]?.map(({ source }) => inlineContent(revision, kind, source))),
    Object.keys(service.networks ?? {}).map((network) => model.networks?.[network]?.name),
    service.volumes?.map(({ type, source = '' }) => type === 'volume' && model.volumes?.[source]?.name),
    ...(service.volumes ?? []).flatMap(({ type, source = '' }) => (type === 'image' && images.get(source)?.id) || []),
    ...(service.security_opt ?? []).flatMap((option) => revision.seccomp.get(option) ?? []),
  ]);
}

function usesOf(service: Service, model: Model): string[] {
  const writable = (service.volumes ?? []).filter(
    ({ type, source, read_only }) => source && type !== 'tmpfs' && !read_only,
  );
  return [
    ...(service.ports ?? [])
      .filter(({ published }) => published)
      .map(({ published, protocol = 'tcp' }) => `port:${published}:${protocol}`),
    ...Object.values(service.networks ?? {}).flatMap((attachment) =>
      attachment?.ipv4_address ? `address:${attachment.ipv4_address}` : [],
    ),
    ...(service.network_mode === 'host' ? ['host-network'] : []),
    ...writable.map(({ type, source = '' }) =>
      type === 'volume' ? `volume:${model.volumes?.[source]?.name ?? source}` : source,
    ),
  ];
}

/** Sites must come back after a reboot with no agent, so what they need restarts unless its owner says otherwise. */
function restartPolicy(name: string, model: Model, served: string[]): string {
  const { restart, deploy } = model.services[name] as Service;
  const condition = deploy?.restart_policy?.condition;
  if (condition) return { none: 'no', any: 'always' }[condition] ?? condition;
  return restart ?? (!isJob(name, model) && isNeededBy(served, name, model) ? 'unless-stopped' : 'no');
}

/** Docker resolves a container's name and hostname on each of its networks, and its aliases on theirs. */
function chosenNames(name: string, { model, host }: Revision, served: string[]): string[] {
  const { container_name, hostname, networks = {} } = model.services[name] as Service;
  const { edge, shared } = proxyNames(host.profile);
  const joined = Object.keys(networks).filter((key) =>
    [edge, `${edge}2`, shared].includes(model.networks?.[key]?.name ?? ''),
  );
  if (joined.length === 0 && !served.some((each) => networkOwner(each, model) === name)) return [];
  const aliases = joined.flatMap((key) => [name, ...(networks[key]?.aliases ?? [])]);
  return [container_name ?? [], hostname ?? [], aliases].flat();
}

/** Each service as it should be, with no containers yet. */
export function describeServices(
  revision: Revision,
  images: Images,
  lanes: Map<string, string>,
): Record<string, ServiceRecord> {
  const { model } = revision;
  const describe = (name: string): ServiceRecord => {
    const service = model.services[name] as Service;
    const image = images.get(name) as Image;
    const sharer = Object.keys(model.services).find((other) =>
      hostsOf(model.services[other] as Service).includes(name),
    );
    const { post_start, pre_stop } = service;
    return {
      fingerprint: fingerprint(service, image, images, revision),
      image:
        image.name.startsWith('davit/') && (service.build || !image.name.includes('/kept:'))
          ? ''
          : (service.image ?? ''),
      imageId: image.id ?? '',
      bases: image.bases,
      containers: [],
      names: containerNames(name, model),
      job: isJob(name, model),
      hold: holdReason(name, model, image.volumes)?.text ?? (sharer && `${sharer} lives inside it`),
      lane: lanes.get(name),
      chosenNames: chosenNames(name, revision, [...lanes.keys()]),
      listens: unique([...declaredPorts(service), ...image.ports]),
      uses: usesOf(service, model),
      anonymous: [],
      restart: restartPolicy(name, model, [...lanes.keys()]),
      hooks: post_start || pre_stop ? { post_start, pre_stop } : undefined,
    };
  };
  return Object.fromEntries(startOrder(model, [...lanes.keys()]).map((name) => [name, describe(name)]));
}
