import type { Agent } from '../agent/agent.js';
import { loadSecrets } from '../config/load.js';
import { DavitError } from '../errors/failure.js';
import { mask } from '../errors/mask.js';
import { didYouMean } from '../errors/suggest.js';
import { runtimeOf } from '../runtime/pick.js';
import type { LogOptions } from '../server/containers.js';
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
  await runtimeOf(server.profile).logs(server, record, {
    ...options,
    services: options.service ? [options.service] : names,
    onLine: (service, line) => onLine(service, mask(line)),
  });
}
