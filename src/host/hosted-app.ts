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
