import { DavitError } from '../errors/failure.js';
import { didYouMean } from '../errors/suggest.js';
import type { Host } from './host.js';
import type { AppRecord } from './record.js';

/** An app as its server has it. */
export interface HostedApp {
  host: Host;
  /** As stored, so possibly that of a removed app. */
  stored?: AppRecord;
  live?: AppRecord;
  /** Of every app on the server. */
  records: AppRecord[];
}

export function hostedApp(host: Host, records: AppRecord[], app: string): HostedApp {
  const stored = records.find((record) => record.app === app);
  return { host, stored, live: stored?.removed ? undefined : stored, records };
}

/** For a look from outside a job. */
export async function liveRecord({ server, records, profile }: Host, app: string): Promise<AppRecord> {
  await server.connect();
  const record = (await records.all()).find((each) => each.app === app);
  if (!record) throw new DavitError(`${app} is not deployed on ${profile.name}. Run \`davit deploy ${app}\`.`);
  return record;
}

export function requireService({ app, services }: AppRecord, service: string): void {
  const names = Object.keys(services);
  if (names.includes(service)) return;
  throw new DavitError(
    `${app} has no service "${service}".${didYouMean(service, names) || ` Its services are: ${names.join(', ')}.`}`,
  );
}
