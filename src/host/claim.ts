import type { AppRecord } from './record.js';

/** What a release that is under way will occupy, so that two of them cannot both take it. */
export type Claim = Pick<AppRecord, 'app' | 'project' | 'sites' | 'ports'> & { names: string[] };

export function claimOf({ app, project, sites, ports, services }: AppRecord): Claim {
  return { app, project, sites, ports, names: Object.values(services).flatMap((service) => service.names) };
}
