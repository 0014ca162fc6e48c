import { type Model, networkOwner, type Service } from '../../compose/model.js';
import { isEverywhere } from '../../compose/ports.js';
import type { WebTarget } from './guess.js';

const ENGINE_SOCKET =
  /(docker|podman|containerd)\.sock$|^\/((var\/?)?(run\/?(docker|podman|containerd|user\/\d+)?)?)\/?$/;
const GUARD_LABELS = [
  /^traefik\.(http\.routers\..+\.(middlewares|tls\.options)|frontend\.(auth|whitelist).*)$/i,
  /^caddy(_\d+)?\.(.*[._])?(basic_?auth|forward_auth|authorize|import|remote_ip|client_ip)\b/i,
];

function boundPort({ ports = [] }: Service, port: number): string | undefined {
  const own = ports.filter(({ target }) => target === port);
  const telling = own.length > 0 ? own : ports;
  return telling.length > 0 && !telling.some(isEverywhere) ? `is published only on ${telling[0]?.host_ip}` : undefined;
}

function sealedNetworks({ networks = {} }: Service, model: Model): string | undefined {
  const keys = Object.keys(networks);
  return keys.length > 0 && keys.every((key) => model.networks?.[key]?.internal)
    ? 'is only on internal networks'
    : undefined;
}

function powerOverServer(service: Service): string | undefined {
  const { volumes = [], environment = {}, command, privileged, pid, cap_add } = service;
  if (volumes.some(({ type, source = '' }) => type === 'bind' && ENGINE_SOCKET.test(source)))
    return 'has the Docker socket';
  const settings = [...Object.values(environment), ...(command ?? [])].join('\n');
  if (environment.DOCKER_HOST || /tcp:\/\/\S+:237[56]\b/.test(settings)) return 'controls a Docker engine';
  if (privileged || [cap_add].flat().some((name) => /^(CAP_)?(ALL|SYS_ADMIN)$/i.test(String(name))))
    return 'is privileged';
  return pid === 'host' ? "sees the server's processes" : undefined;
}

function closingLabel({ labels = {}, deploy, environment = {} }: Service): string | undefined {
  const all = Object.entries({ ...(deploy?.labels as Service['labels']), ...labels });
  if (all.some(([key, value]) => /^traefik\.enable$/i.test(key) && /^(false|f|0)$/i.test(value)))
    return 'has traefik.enable=false';
  if (environment.NETWORK_ACCESS === 'internal') return 'has NETWORK_ACCESS=internal';
  const guard = all.find(([key, value]) => value && GUARD_LABELS.some((pattern) => pattern.test(key)));
  return guard && `has the label ${guard[0]}, which may ask for a login`;
}

/** Why the Compose file speaks against opening this port to anyone, if it does. */
export function doubtAbout({ service: name, port }: WebTarget, model: Model): string | undefined {
  const service = model.services[name] ?? {};
  const owner = model.services[networkOwner(name, model)] ?? {};
  const lenders = (service.volumes_from ?? []).map((from): Service => model.services[from.split(':')[0] ?? ''] ?? {});
  const reason =
    closingLabel(service) ??
    boundPort(owner, port) ??
    sealedNetworks(owner, model) ??
    powerOverServer({ ...service, volumes: [service, ...lenders].flatMap((each) => each.volumes ?? []) });
  return reason && `${name} ${reason}`;
}
