import type { Service } from '../../compose/model.js';
import { observeProject } from '../../host/observe.js';
import type { ServiceRecord } from '../../host/record.js';
import type { Image } from '../../plan/images/image.js';
import type { OneOff } from '../runtime.js';
import { createContainers } from './create.js';

/** As with `docker compose run`, it takes none of the service's ports, names or addresses. */
function withoutClaims({ ports: _ports, container_name: _name, mac_address: _mac, ...service }: Service): Service {
  const networks = Object.keys(service.networks ?? {}).map((key) => [key, null]);
  const { restart_policy: _policy, ...deploy } = service.deploy ?? {};
  return { ...service, deploy, networks: Object.fromEntries(networks) };
}

/** Creates the container as a service of its own, so that nothing takes it for a replica, or for drift. */
export async function createOneOff({ revision, images, live, service, name, overrides }: OneOff): Promise<string> {
  const { model, host } = revision;
  const written = { ...withoutClaims(model.services[service] as Service), ...overrides };
  const created: ServiceRecord = {
    ...(live.services[service] as ServiceRecord),
    names: [name],
    containers: [],
    anonymous: [],
    restart: 'no',
  };
  await createContainers({
    revision: { ...revision, model: { ...model, services: { ...model.services, [name]: written } } },
    images: new Map([...images, [name, images.get(service) as Image]]),
    next: { ...live, services: { ...live.services, [name]: created } },
    replaced: new Map([[name, 'it runs once']]),
    seen: await observeProject(host.server, live.project),
  });
  return created.containers[0] as string;
}
