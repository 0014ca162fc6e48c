import { digest } from '../names/digest.js';
import { statusOf, unless } from '../server/answers.js';
import type { Server } from '../server/server.js';
import { ensureNetwork } from '../server/subnets.js';
import { proxyNames } from './names.js';

// Over an IPv4 network, Docker's userland proxy passes IPv6 clients on, and they all look like the gateway.

/** The first to write ip6tables rules unasked. */
const FIRST_ENGINE = 27;
// Docker turns forwarding on, after which a kernel with accept_ra=1 ignores the router that gave it its route.
// The flag 0x40000 marks such a route.
const KEEPS_IPV6 = `
[ -e /proc/net/if_inet6 ] || exit 0
cd /proc/sys/net/ipv6/conf
for card in $(awk '$2 == "00" && substr($9, 4, 1) ~ /[4-7c-f]/ { print $10 }' /proc/net/ipv6_route); do
  [ "$(cat "$card/accept_ra")$(cat "$card/forwarding")" != 10 ] || exit 0
done
echo yes`;

async function suitsIpv6(server: Server): Promise<boolean> {
  const { bind = '::' } = server.profile.proxy;
  if (!bind.includes(':')) return false;
  if (Number.parseInt((await server.docker.version()).Version, 10) < FIRST_ENGINE) return false;
  return (await server.sh(KEEPS_IPV6)).length > 0;
}

async function create(server: Server, name: string): Promise<void> {
  const { ipv6: asked } = server.profile.proxy;
  if (asked ?? (await suitsIpv6(server))) {
    const groups = `fd${digest(name, 10)}`.match(/.{4}/g) ?? [];
    try {
      return void (await ensureNetwork(server, name, 28, { EnableIPv6: true }, `${groups.join(':')}::/64`));
    } catch (error) {
      // The kernel may lack ip6tables.
      if (asked || !statusOf(error)) throw error;
    }
  }
  await ensureNetwork(server, name, 28, {});
}

/** The network for a new proxy's published ports. One that exists cannot gain or lose IPv6, so there may be two. */
export async function ensureEdge(server: Server): Promise<string> {
  const { edge } = proxyNames(server.profile);
  const first = await unless(server.docker.getNetwork(edge).inspect());
  const name = first && first.EnableIPv6 !== (server.profile.proxy.ipv6 ?? first.EnableIPv6) ? `${edge}2` : edge;
  if (!first || name !== edge) await create(server, name);
  return name;
}
