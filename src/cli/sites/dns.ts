import type { Command } from 'commander';
import type { Agent } from '../../agent/agent.js';
import { profileNamed } from '../../config/load.js';
import { servedHosts } from '../../dns/keeper.js';
import {
  checkManualRecords,
  type RecordState,
  reconcileRecords,
  recordsByProvider,
  zoneLine,
} from '../../dns/reconcile.js';
import { hostsOnServer, rememberedHosts } from '../../dns/remembered.js';
import { messageOf } from '../../errors/failure.js';
import { unique } from '../../lists.js';
import { plain, print, printJson, printTable, type Style } from '../output.js';
import { withAgent } from '../session.js';

const STYLES: Record<string, Style> = {
  ok: 'green',
  missing: 'yellow',
  stale: 'yellow',
  unknown: 'yellow',
  clash: 'red',
  failed: 'red',
};

function fail(message: string): void {
  console.error(plain(message));
  process.exitCode = 1;
}

/** The hosts of each profile. One whose server is away is reported and left out. */
async function hostsByProfile(agent: Agent, names: string[]): Promise<Map<string, string[]>> {
  const found = new Map<string, string[]>();
  for (const name of names) {
    const host = agent.host(name);
    const hosts = await servedHosts(agent, host).catch((error) => fail(messageOf(error)));
    if (!hosts) continue;
    found.set(name, hosts);
    const covered = recordsByProvider(host.profile, hosts).flatMap(([, records]) => records.map((each) => each.name));
    const left = hosts.filter((each) => !covered.includes(each) && each !== host.profile.address);
    if (left.length > 0)
      fail(`Nothing says where ${left.join(', ')} should point. Set address in the profile ${name}.`);
  }
  return found;
}

function printZone(agent: Agent, profiles: Map<string, string[]>): void {
  for (const [name, hosts] of profiles) {
    for (const [provider, records] of recordsByProvider(profileNamed(agent.config, name), hosts)) {
      if (records.length > 0) print([`; ${name} (${provider})`, ...records.map(zoneLine)].join('\n'));
    }
  }
}

async function statesOf(agent: Agent, name: string, hosts: string[]): Promise<(RecordState & { profile: string })[]> {
  const profile = profileNamed(agent.config, name);
  const retired = [...rememberedHosts(agent, name), ...(await hostsOnServer(agent.host(name)))];
  const states = await Promise.all([reconcileRecords(profile, { hosts, retired }), checkManualRecords(profile, hosts)]);
  return states.flat().map(({ waitMs: _, ...state }) => ({ profile: name, ...state }));
}

export function dns(command: Command, options: { profile?: string; zone?: boolean; json?: boolean }): Promise<void> {
  return withAgent(command, async (agent) => {
    const profiles = await hostsByProfile(agent, options.profile ? [options.profile] : agent.profiles());
    if (options.zone) return printZone(agent, profiles);
    const records = (await Promise.all([...profiles].map(([name, hosts]) => statesOf(agent, name, hosts)))).flat();
    if (records.some(({ state }) => state === 'failed')) process.exitCode = 1;
    if (options.json) return printJson({ records });
    if (records.length === 0) return process.exitCode ? undefined : print('No site needs a record yet.');
    printTable(
      ['HOST', 'TYPE', 'VALUE', 'PROFILE', 'PROVIDER', 'STATE'],
      records.map(({ name, type, value, profile, provider, state }) => [name, type, value, profile, provider, state]),
      (cell) => STYLES[cell],
    );
    const problems = unique(records.flatMap(({ problem }) => problem ?? []));
    if (problems.length > 0) print(`\n${problems.join('\n')}`);
  });
}
