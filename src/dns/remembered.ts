import type { Agent } from '../agent/agent.js';
import type { Host } from '../host/host.js';
import { unique } from '../lists.js';

// The hosts that may have a record of davit's are listed in the database and on the server, so that either can be lost.
// Searching a zone for marks would not do: not every provider can list one, and another agent's marks may be the same.

const pathOn = ({ server }: Host): string => server.path('state', 'dns-hosts.txt');

export function rememberedHosts(agent: Agent, profile: string): string[] {
  return agent.store.fact<string[]>(`dns:${profile}`) ?? [];
}

export function remember(agent: Agent, profile: string, hosts: string[]): void {
  agent.store.setFact(`dns:${profile}`, unique(hosts));
}

export async function hostsOnServer(host: Host): Promise<string[]> {
  const text = await host.server.sh('[ ! -e "$1" ] || cat "$1"', [pathOn(host)]);
  return text.toString().split('\n').filter(Boolean);
}

export function saveOnServer(host: Host, hosts: string[]): Promise<void> {
  return host.server.writeFile(pathOn(host), hosts.map((name) => `${name}\n`).join(''));
}
