import type { Agent } from '../../agent/agent.js';
import { targetsAtHeads } from '../../sources/branch-heads.js';
import type { AppState } from '../../status/state.js';
import { appStatuses } from '../../status/status.js';
import { unknownApp } from '../find.js';
import { print, printJson, printTable, type Style } from '../output.js';

const STYLES: Partial<Record<AppState, Style>> = {
  healthy: 'green',
  deploying: 'cyan',
  outdated: 'yellow',
  drifted: 'yellow',
  degraded: 'red',
  unreachable: 'red',
};

export async function showStatus(
  agent: Agent,
  app: string | undefined,
  options: { json?: boolean; fetch: boolean },
): Promise<void> {
  const all = await appStatuses(agent, targetsAtHeads(agent.config, agent.store.targets.all(), options.fetch));
  const apps = all.filter(({ name }) => name === (app ?? name));
  if (app && apps.length === 0) throw unknownApp(agent, app, {});
  if (options.json)
    return printJson({
      apps: apps.map(({ name, profile, state, reason, commit, head, urls }) => ({
        name,
        profile,
        state,
        reason,
        commit,
        head,
        urls,
      })),
    });
  if (apps.length === 0) return print('No apps yet. Add a repo to the sources in davit.yaml, then run `davit serve`.');
  const rows = apps.map(({ name, profile, state, commit, urls, reason }) => [
    name,
    profile,
    state,
    commit?.slice(0, 7) ?? '-',
    urls[0] ?? '-',
    reason,
  ]);
  printTable(['APP', 'PROFILE', 'STATE', 'COMMIT', 'URL', 'WHY'], rows, (cell) =>
    Object.hasOwn(STYLES, cell) ? STYLES[cell as AppState] : undefined,
  );
}
