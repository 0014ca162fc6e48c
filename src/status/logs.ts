import type { Agent } from '../agent/agent.js';
import { loadSecrets } from '../config/load.js';
import { DavitError } from '../errors/failure.js';
import { mask } from '../errors/mask.js';
import { requireService } from '../host/hosted-app.js';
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
  if (options.service) requireService(record, options.service);
  loadSecrets(agent.config, app, profile);
  await runtimeOf(server.profile).logs(server, record, {
    ...options,
    services: options.service ? [options.service] : Object.keys(record.services),
    onLine: (service, line) => onLine(service, mask(line)),
  });
}
