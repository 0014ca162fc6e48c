import type { Agent } from '../agent/agent.js';
import { loadSecrets } from '../config/load.js';
import { DavitError } from '../errors/failure.js';
import { conceal, mask } from '../errors/mask.js';
import { didYouMean } from '../errors/suggest.js';
import { serviceLog } from '../runtime/swarm/logs.js';
import { nameOf, observeServices } from '../runtime/swarm/services.js';
import { containerLog, inspect, type LogOptions } from '../server/containers.js';
import type { TargetId } from '../store/targets.js';

/** Passes on what an app's containers log, with its secrets masked. */
export async function appLogs(
  agent: Agent,
  { app, profile }: TargetId,
  options: LogOptions & { service?: string },
  onLine: (service: string, line: string) => void,
): Promise<void> {
  const { server, records } = agent.host(profile);
  await server.connect();
  const record = (await records.all()).find((each) => each.app === app);
  if (!record)
    throw new DavitError(`${app} is not deployed on ${profile}. \`davit history ${app}\` shows what happened.`);
  const names = Object.keys(record.services);
  if (options.service && !names.includes(options.service)) {
    throw new DavitError(
      `${app} has no service "${options.service}".${didYouMean(options.service, names) || ` Its services are: ${names.join(', ')}.`}`,
    );
  }
  loadSecrets(agent.config, app, profile);
  if (server.profile.orchestrator === 'swarm') {
    const services = (await observeServices(server, app)).filter(
      (each) => nameOf(each) === (options.service ?? nameOf(each)),
    );
    await Promise.all(
      services.map((each) =>
        serviceLog(server, each, record.secrets, options, (line) => onLine(nameOf(each), mask(line))),
      ),
    );
    return;
  }
  const read = async (service: string, id: string): Promise<void> => {
    const info = await inspect(server, id);
    for (const variable of info?.Config.Env ?? []) {
      const [name = '', ...value] = variable.split('=');
      if (record.secrets.includes(name)) conceal(value.join('='));
    }
    if (info) await containerLog(server, id, options, (line) => onLine(service, mask(line)));
  };
  const wanted = Object.entries(record.services).filter(([name]) => name === (options.service ?? name));
  await Promise.all(wanted.flatMap(([name, { containers }]) => containers.map((id) => read(name, id))));
}
