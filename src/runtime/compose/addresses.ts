import { isProxyNetwork } from '../../proxy/names.js';
import { inspect } from '../../server/containers.js';
import type { Server } from '../../server/server.js';

/** Where the app's other services reach these containers, as text to compare. */
export async function addressesOnOwnNetworks(server: Server, containers: string[]): Promise<string> {
  const infos = await Promise.all(containers.map((id) => inspect(server, id)));
  return infos
    .flatMap((info) => Object.entries(info?.NetworkSettings.Networks ?? {}))
    .filter(([name]) => !isProxyNetwork(name, server.profile))
    .map(([, { IPAddress }]) => IPAddress)
    .sort()
    .join();
}
