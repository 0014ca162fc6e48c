import type Docker from 'dockerode';
import { isDataStore } from '../../compose/http-ports.js';
import { namesHost } from '../../compose/model.js';
import { observe } from '../../host/observe.js';
import { type AppRecord, containersOf, slotsOf } from '../../host/record.js';
import type { Existing } from '../../plan/difference.js';
import type { Plan } from '../../plan/plan.js';
import { isProxyNetwork } from '../../proxy/names.js';
import { inspect } from '../../server/containers.js';

function callsByName({ Config }: Docker.ContainerInspectInfo, names: string[]): boolean {
  const variables = (Config.Env ?? []).map((line) => line.split(/=(.*)/s, 2));
  const service = { environment: Object.fromEntries(variables), command: Config.Cmd ?? [] };
  return names.some((name) => namesHost(service, name));
}

/**
 * Other apps with a site that call one of these containers over a network that they share. Any app on a database's
 * network counts, since its address may be in a file that davit does not read.
 */
export async function clientApps({ revision, before, next, seen }: Plan, stopping: Existing[]): Promise<AppRecord[]> {
  const { host, model, records } = revision;
  const others = records.filter((record) => record.app !== next.app && slotsOf(record).size > 0);
  const clients = new Set<AppRecord>();
  for (const { id, name, service, networks } of seen.filter((each) => stopping.some((old) => old.id === each.id))) {
    const network = networks.filter((each) => !/^(host|none)$/.test(each) && !isProxyNetwork(each, host.profile));
    if (others.length === 0 || network.length === 0) continue;
    // A database's image also runs tools, such as a nightly dump, which serve nobody.
    const isDatabase = isDataStore(model.services[service] ?? {}) && before?.services[service]?.daemon;
    for (const neighbour of await observe(host.server, { network })) {
      const app = others.find((record) => containersOf(record).includes(neighbour.id));
      if (!app || !neighbour.running || clients.has(app)) continue;
      const [own, theirs] = await Promise.all([inspect(host.server, id), inspect(host.server, neighbour.id)]);
      const aliases: string[] = network.flatMap((each) => own?.NetworkSettings.Networks[each]?.Aliases ?? []);
      if (isDatabase || (theirs && callsByName(theirs, [name, ...aliases]))) clients.add(app);
    }
  }
  return [...clients];
}
