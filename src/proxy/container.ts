import type { Readable } from 'node:stream';
import type Docker from 'dockerode';
import { pullIfMissing } from '../compose/cli.js';
import type { Profile } from '../config/profiles.js';
import { messageOf, Outage } from '../errors/failure.js';
import { containsRange, span, toCidr } from '../names/range.js';
import { unless } from '../server/answers.js';
import { archive } from '../server/archive.js';
import {
  execIn,
  inspect,
  LABEL,
  lastLines,
  removeContainer,
  startContainer,
  stopContainer,
} from '../server/containers.js';
import type { Server } from '../server/server.js';
import { ensureNetwork } from '../server/subnets.js';
import { pollUntil } from '../server/waiting.js';
import { ensureEdge } from './edge.js';
import { buildProxyImage, isBuildDue, proxyImage } from './image.js';
import { isProxyNetwork, isSiteNetwork, proxyNames } from './names.js';
import { HOST_ALIAS, PROXY_PATH } from './site.js';
import type { NetworkKind } from './site-networks.js';
import { joinSiteNetworks } from './site-networks.js';

const ADMIN = 'http://127.0.0.1:2019';
const NO_SUCH_PROGRAM = 127;
const SETTINGS_LABEL = 'davit.proxy';

function settingsOf(profile: Profile): string {
  const { http_port, https_port, bind, ipv6 } = profile.proxy;
  const [image, tls] = [proxyImage(profile), profile.tls];
  return JSON.stringify({ image, http_port, https_port: tls === 'none' ? undefined : https_port, bind, ipv6 });
}

export function isAsConfigured(info: Docker.ContainerInspectInfo, profile: Profile): boolean {
  return info.Config.Labels[SETTINGS_LABEL] === settingsOf(profile);
}

export async function ensureNetworks(server: Server, kind: NetworkKind): Promise<void> {
  await ensureEdge(server);
  await ensureNetwork(server, proxyNames(server.profile).shared, 26, { Internal: true, ...kind });
}

/** The addresses under which the proxy sees traffic that starts on its own server, beyond the profile's subnets. */
export function insideAddresses(info: Docker.ContainerInspectInfo, profile: Profile): string[] {
  return Object.entries(info.NetworkSettings.Networks).flatMap(([name, network]) => {
    const { IPAddress, IPPrefixLen, Gateway, IPv6Gateway } = network;
    // Docker's userland proxy calls from these, for whoever is behind it.
    const gateways = isSiteNetwork(name, profile) ? [] : [Gateway, IPv6Gateway].filter(Boolean);
    const isFormerRange = IPAddress && isProxyNetwork(name, profile) && !containsRange(profile.subnets, IPAddress);
    return isFormerRange ? [...gateways, toCidr(span(`${IPAddress}/${IPPrefixLen}`)[0], IPPrefixLen)] : gateways;
  });
}

async function ensureImage(server: Server): Promise<void> {
  if (await isBuildDue(server)) await buildProxyImage(server);
  const image = proxyImage(server.profile);
  const fault = await pullIfMissing(server, image);
  if (fault) throw new Outage(`Cannot pull the proxy's image ${image}: ${fault}\nCheck proxy.image in the profile.`);
}

async function create(server: Server, name: string): Promise<Docker.Container> {
  const { profile, docker } = server;
  const { container: base, shared } = proxyNames(profile);
  const { http_port, https_port, bind = '' } = profile.proxy;
  const ports: [string, number][] = [['80/tcp', http_port]];
  if (profile.tls !== 'none') ports.push(['443/tcp', https_port]);
  if (profile.tls !== 'none' && https_port === 443) ports.push(['443/udp', https_port]);
  const [major = 0, minor = 0] = (await docker.version()).KernelVersion.split('.').map(Number);
  const container = await docker.createContainer({
    name,
    Image: proxyImage(profile),
    Entrypoint: ['caddy'],
    Cmd: ['run', '--config', PROXY_PATH.caddyfile, '--adapter', 'caddyfile'],
    Env: ['XDG_DATA_HOME=/data', 'XDG_CONFIG_HOME=/config'],
    Labels: { [LABEL.root]: profile.root, [SETTINGS_LABEL]: settingsOf(profile) },
    ExposedPorts: Object.fromEntries(ports.map(([inside]) => [inside, {}])),
    HostConfig: {
      NetworkMode: await ensureEdge(server),
      // Caddy waits for no process that is left to it, so each would stay a zombie.
      Init: true,
      RestartPolicy: { Name: 'unless-stopped' },
      PortBindings: Object.fromEntries(
        ports.map(([inside, outside]) => [inside, [{ HostIp: bind, HostPort: String(outside) }]]),
      ),
      Binds: [`${base}-state:${PROXY_PATH.state}`, `${base}-data:/data`],
      Tmpfs: { [PROXY_PATH.gates]: '', '/config': '' },
      ExtraHosts: [HOST_ALIAS, `${HOST_ALIAS}_ws`, 'host.docker.internal'].map((alias) => `${alias}:host-gateway`),
      // With these, Docker answers for an empty slot's name itself and asks no outside resolver.
      DnsOptions: ['ndots:1'],
      DnsSearch: ['.'],
      Sysctls: {
        // It is on every app's site network, and must not route between them.
        'net.ipv4.ip_forward': '0',
        // Hands connections that wait on a closing listener to the new one at a reload. Linux has it since 5.14.
        ...(major * 1000 + minor >= 5014 && { 'net.ipv4.tcp_migrate_req': '1' }),
      },
      LogConfig: { Type: 'json-file', Config: { 'max-size': '10m', 'max-file': '3' } },
    },
  });
  await docker.getNetwork(shared).connect({ Container: container.id });
  await joinSiteNetworks(server, container.id);
  return container;
}

/** Starts the container and waits until Caddy has loaded its config. */
export async function startProxy(server: Server, id: string): Promise<void> {
  await startContainer(server, id).catch((error) => {
    const said = messageOf(error).replace(/^\(HTTP code \d+\) [^-]*- (.* on endpoint \S+ \(\w+\): )?/, '');
    const fix = /already (in use|allocated)/.test(said)
      ? ' Free the port, or set proxy.http_port and proxy.https_port in the profile. `davit doctor` says what has it.'
      : '';
    throw new Outage(`The proxy cannot start: ${said.trim()}.${fix}`);
  });
  const answers = async (): Promise<boolean> => {
    const { code } = await execIn(server, id, ['wget', '-Y', 'off', '-qO', '/dev/null', `${ADMIN}/config/`]).catch(
      () => ({ code: 1 }),
    );
    const state = (await inspect(server, id))?.State;
    if (!state?.Running || state.Restarting) {
      const cause = state?.ExitCode === NO_SUCH_PROGRAM ? ' Its image has no caddy.' : '';
      throw new Outage(`The proxy exited as it started.${cause}${await lastLines(server, id)}`);
    }
    return code === 0;
  };
  if (!(await pollUntil(answers, 20_000)))
    throw new Outage(`The proxy does not answer. Its image needs caddy, sh and wget.${await lastLines(server, id)}`);
}

/** Creates the proxy. `caddyfile` is used only if the volume has none from an earlier proxy. */
export async function createProxy(server: Server, caddyfile: string): Promise<string> {
  await ensureImage(server);
  const container = await create(server, proxyNames(server.profile).container);
  try {
    const present: Readable | undefined = await unless(container.infoArchive({ path: PROXY_PATH.caddyfile }));
    // Left open, this answer would keep a command from exiting.
    present?.destroy();
    if (!present) {
      await container.putArchive(archive([{ name: 'Caddyfile', content: caddyfile, mode: 0o600 }]), {
        path: PROXY_PATH.state,
      });
    }
    await startProxy(server, container.id);
    return container.id;
  } catch (error) {
    await removeContainer(server, container.id);
    throw error;
  }
}

/** Puts the earlier proxy back, if a replacement failed or was cut off. */
export async function fallBack(server: Server): Promise<void> {
  const { container: name } = proxyNames(server.profile);
  const candidate = await inspect(server, `${name}-next`);
  if (!candidate) return;
  if (await inspect(server, name)) await removeContainer(server, candidate.Id);
  else await server.docker.getContainer(candidate.Id).rename({ name });
}

/** Moves to a new image or new ports. The earlier container stays until the new one answers. */
export async function replaceProxy(server: Server, earlier: string): Promise<void> {
  const { container: name } = proxyNames(server.profile);
  await ensureImage(server);
  try {
    const candidate = await create(server, `${name}-next`);
    await stopContainer(server, earlier);
    await startProxy(server, candidate.id);
    await removeContainer(server, earlier);
  } finally {
    await fallBack(server);
    await startProxy(server, name);
  }
}
