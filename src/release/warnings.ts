import type { Resource } from '../compose/model.js';
import type { Problem } from '../errors/problem.js';
import { formatProblem } from '../errors/problem.js';
import type { Plan } from '../plan/plan.js';
import type { Revision } from '../plan/revision.js';
import { unless } from '../server/answers.js';
import type { Progress } from '../store/progress.js';
import { scheduleProblems } from '../validation/chores.js';
import { unknownKeys } from '../validation/keys.js';
import { restartWarnings } from '../validation/restarts.js';

/** Options that Compose would have to make the network anew for, cutting off what runs in it. */
async function ignoredNetworkOptions({ host, model, project }: Revision): Promise<Problem[]> {
  const check = async ([key, wanted]: [string, Resource]): Promise<Problem[]> => {
    const { name = key, driver, internal, enable_ipv6, ipam } = wanted;
    const actual = await unless(host.server.docker.getNetwork(name).inspect());
    if (!actual) return [];
    const subnets = (actual.IPAM?.Config ?? []).map(({ Subnet }) => Subnet);
    const differences = {
      // A swarm gets an overlay for a bridge.
      driver: driver && driver !== 'bridge' && driver !== actual.Driver,
      internal: !!internal !== actual.Internal,
      enable_ipv6: enable_ipv6 && !actual.EnableIPv6,
      ipam: ipam?.config?.some(({ subnet }) => subnet && !subnets.includes(subnet)),
    };
    return Object.entries(differences)
      .filter(([, differs]) => differs)
      .map(([option]) =>
        project.at(
          'warning',
          ['networks', key, option],
          `The network ${name} exists with another ${option}, and is used as it is. To change that, give it a new name.`,
        ),
      );
  };
  const own = Object.entries(model.networks ?? {}).filter(([, { external }]) => !external);
  return (await Promise.all(own.map(check))).flat();
}

/** Advice on the files goes with the tools' output. What may not work as written is a warning. */
export async function logWarnings(revision: Revision, progress: Progress): Promise<void> {
  const serious = [
    ...unknownKeys(revision.project),
    ...scheduleProblems(revision.project),
    ...(await ignoredNetworkOptions(revision)),
  ].map(formatProblem);
  for (const text of revision.warnings.map(formatProblem)) if (!serious.includes(text)) progress.output(text);
  for (const text of serious) progress.warn(text);
}

/** Advice that has to wait for the images and sites. */
export function planAdvice({ revision, routing }: Plan): string[] {
  return restartWarnings(revision.project, [...routing.lanes.keys()]).map(formatProblem);
}
