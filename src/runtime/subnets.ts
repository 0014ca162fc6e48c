import type { Model } from '../compose/model.js';
import type { Server } from '../server/server.js';
import { withSubnets } from '../server/subnets.js';

/** Gives each network that Docker would pick a subnet for a small one, while `create` makes them. */
export function withSmallSubnets(
  server: Server,
  model: Model,
  whole: Model,
  create: () => Promise<void>,
): Promise<void> {
  const fresh = Object.values(model.networks ?? {}).filter(
    ({ external, driver = 'bridge', ipam }) =>
      !external && /^(bridge|overlay)$/.test(driver) && !ipam?.config?.length && !ipam?.driver,
  );
  // Room for every container twice over, and for the app to grow.
  const containers = Object.values(whole.services).reduce(
    (sum, service) => sum + (service.scale ?? service.deploy?.replicas ?? 1),
    0,
  );
  const prefix = Math.min(26, 32 - Math.ceil(Math.log2(4 * containers + 3)));
  return withSubnets(
    server,
    fresh.map(() => prefix),
    (subnets) => {
      for (const [index, network] of fresh.entries()) network.ipam = { config: [{ subnet: subnets[index] }] };
      return create();
    },
  );
}
