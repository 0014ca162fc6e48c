import type { Agent } from '../../agent/agent.js';
import { messageOf } from '../../errors/failure.js';
import { SITE_DOUBT_FIX } from '../../host/record.js';
import { unique } from '../../lists.js';
import { type OpenPort, type OpenSite, openingsOf } from '../../status/openings.js';
import { plain, print, printJson, printTable } from '../output.js';

export async function showSites(agent: Agent, options: { profile?: string; json?: boolean }): Promise<void> {
  const sites: OpenSite[] = [];
  const ports: OpenPort[] = [];
  for (const host of (options.profile ? [options.profile] : agent.profiles()).map((name) => agent.host(name))) {
    try {
      const found = await openingsOf(host, agent.config);
      sites.push(...found.sites);
      ports.push(...found.ports);
    } catch (error) {
      console.error(plain(messageOf(error)));
      process.exitCode = 1;
    }
  }
  if (options.json) return printJson({ sites, ports });
  if (sites.length + ports.length === 0) return process.exitCode ? undefined : print('No site or port is open.');
  printTable(
    ['ADDRESS', 'APP', 'PROFILE', 'WHO CAN REACH IT'],
    [
      ...sites.map(({ url, app, profile, reach }) => [url, app, profile, reach]),
      ...ports.map(({ address, port, protocol, app, profile, reach }) => [
        port ? `${address}:${port}/${protocol}` : 'all its ports',
        ...[app, profile, reach],
      ]),
    ],
    (cell) => (cell === 'anyone' ? 'yellow' : undefined),
  );
  for (const doubt of unique(sites.flatMap((site) => site.doubt ?? [])))
    print(`\n${doubt}. ${SITE_DOUBT_FIX}`, 'yellow');
}
