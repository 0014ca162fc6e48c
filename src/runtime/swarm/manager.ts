import { DavitError } from '../../errors/failure.js';
import { proxyNames } from '../../proxy/names.js';
import { unless } from '../../server/answers.js';
import type { Server } from '../../server/server.js';

/** The ID of the profile's node, if it can manage a stack. */
export async function requireManager(server: Server): Promise<string> {
  const { name } = server.profile;
  const { Swarm } = await server.docker.info();
  if (!Swarm?.ControlAvailable)
    throw new DavitError(
      `${name} is not a Swarm manager. Run \`docker swarm init\` there, or point docker at a manager.`,
    );
  const { shared: network } = proxyNames(server.profile);
  const driver = (await unless(server.docker.getNetwork(network).inspect()))?.Driver ?? 'overlay';
  if (driver !== 'overlay')
    throw new DavitError(
      `${name} was set up for Compose, and tasks cannot join its network ${network}. Give Swarm a profile with another root.`,
    );
  return Swarm.NodeID;
}

export async function checkNodes(server: Server): Promise<{ detail: string; fix?: string }> {
  const { registry, name } = server.profile;
  await requireManager(server);
  const nodes = await server.docker.listNodes();
  const down = nodes.filter(({ Status }) => Status.State !== 'ready').map(({ Description }) => Description.Hostname);
  if (down.length > 0)
    return {
      detail: `Nodes are down: ${down.join(', ')}.`,
      fix: 'Bring them back, or remove them with `docker node rm`.',
    };
  return registry
    ? { detail: `${nodes.length} of ${nodes.length} nodes are ready` }
    : { detail: 'There is no registry, so apps cannot be built.', fix: `Set registry in profiles/${name}.yaml.` };
}
