import type { Server } from '../server/server.js';
import { failed, type Verdict, versionVerdict, warning } from './check.js';

/** What an engine says of itself. */
export interface EngineFacts {
  version: string;
  architecture: string;
  isPodman: boolean;
  isRootless: boolean;
  /** It takes a control group. */
  canPause: boolean;
}

const PORT_RULES = `cat /proc/sys/net/ipv4/ip_unprivileged_port_start
PATH=$PATH:/usr/sbin:/sbin getcap "$(command -v rootlesskit)" 2>/dev/null || :`;

export async function askEngine({ docker }: Server): Promise<EngineFacts> {
  const [{ Version, Arch, Components = [] }, info] = await Promise.all([docker.version(), docker.info()]);
  return {
    version: Version,
    architecture: Arch,
    isPodman: Components.some(({ Name }) => Name.startsWith('Podman')),
    isRootless: (info.SecurityOptions ?? []).includes('name=rootless'),
    canPause: info.CgroupDriver !== 'none',
  };
}

const PODMAN_LIMITS = [
  "A container on Podman's default network can reach apps past the proxy.",
  'After a reboot, the proxy is down until the agent starts it.',
  'Builds need the image moby/buildkit, and are untested.',
];

function rootlessLimits({ canPause }: EngineFacts): string[] {
  return [
    'Visitors all come from one address, so a site with `access` refuses them all, and apps do not learn who they are.',
    'Swarm does not work.',
    ...(canPause ? [] : ['It cannot pause containers, so backups, and checkpoints beside a running database, fail.']),
  ];
}

/** Docker as root is judged by its version. Of any other engine, it says what does not work there. */
export function kindVerdict(engine: EngineFacts): Verdict {
  const { version, architecture, isPodman, isRootless } = engine;
  const name = `${isRootless ? 'Rootless ' : ''}${isPodman ? 'Podman' : 'Docker'} for ${architecture}`;
  const byVersion = isPodman
    ? versionVerdict(name, version, '0', '5.4', 'Upgrade Podman on the server.')
    : versionVerdict(name, version, '20.10', '26.1', 'Upgrade Docker on the server.');
  const limits = [...(isPodman ? PODMAN_LIMITS : []), ...(isRootless ? rootlessLimits(engine) : [])];
  if (limits.length === 0 || byVersion.state === 'failed') return byVersion;
  const heading = byVersion.state === 'ok' ? `${byVersion.detail} deploys, with limits.` : byVersion.detail;
  return warning([heading, ...limits].join('\n'), 'If one of these matters to you, use Docker as root.');
}

/** Why the engine may not listen on this port, if it may not. */
export async function lowPortVerdict(server: Server, port: number, otherwise: string): Promise<Verdict | undefined> {
  if (!(await askEngine(server)).isRootless) return undefined;
  const rules = (await server.sh(PORT_RULES)).toString();
  if (port >= Number.parseInt(rules, 10) || rules.includes('cap_net_bind_service')) return undefined;
  return failed(
    `A rootless engine may not listen on port ${port}.`,
    `Put net.ipv4.ip_unprivileged_port_start=${port} in /etc/sysctl.d/ports.conf and run \`sudo sysctl --system\`, ${otherwise}`,
  );
}
