import type { Agent } from '../../agent/agent.js';
import { checkLiveApps } from '../../updates/check.js';
import { knownUpdates } from '../../updates/memory.js';
import type { AppUpdates } from '../../updates/model.js';
import { changesGit, describeUpdates } from '../../updates/words.js';
import type { Finding, ServerHealth } from '../model.js';

/** The apps that have an update, or whose registry could not be asked. */
export async function probeUpdates(agent: Agent, servers: ServerHealth[]): Promise<AppUpdates[]> {
  if (!agent.config.monitor.image_updates) return [];
  const reachable = servers.filter((server) => server.reachable).map(({ name }) => name);
  await checkLiveApps(agent, reachable);
  return knownUpdates(agent.config, agent.store).filter(
    ({ available, errors }) => available.length + errors.length > 0,
  );
}

function adviceOn({ app, mode, pull_request }: AppUpdates): string {
  if (pull_request) return `Merge ${pull_request}.`;
  if (!mode) return 'Change the tag in git, or give the source `updates: { mode: commit }`.';
  return `\`davit update ${app}\` ${mode === 'commit' ? 'takes' : 'proposes'} it before its schedule does.`;
}

/** A tag that has moved has its note among the app's own. */
export function updateFindings(updates: AppUpdates): Finding[] {
  const inGit = updates.available.filter(changesGit);
  if (inGit.length === 0) return [];
  const message = `${updates.unknown ? 'As last known, it' : 'It'} can be updated: ${describeUpdates(inGit)}.`;
  return [{ severity: 'note', subject: `${updates.app} on ${updates.profile}`, message, fix: adviceOn(updates) }];
}
