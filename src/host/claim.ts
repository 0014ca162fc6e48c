import { laneName } from '../proxy/resolve.js';
import type { AppRecord } from './record.js';

/** What a release that is under way will occupy, so that two of them cannot both take it. */
export interface Claim extends Pick<AppRecord, 'app' | 'project' | 'sites' | 'ports'> {
  names: string[];
  lanes: string[];
  /** Names of its own choice that the proxy resolves. */
  chosenNames: string[];
}

export function claimOf({ app, project, sites, ports, services }: AppRecord): Claim {
  const all = Object.values(services);
  return {
    app,
    project,
    sites,
    ports,
    names: all.flatMap(({ names }) => names),
    lanes: Object.entries(services).flatMap(([name, { lane }]) => (lane ? [lane, laneName(app, name)] : [])),
    chosenNames: all.flatMap(({ lane, names, chosenNames }) => chosenNames ?? (lane ? names : [])),
  };
}
