import type { Agent } from '../../agent/agent.js';
import { timeSpan } from '../../formats/time-span.js';
import { allUnknowns } from '../../report/observations.js';
import { askForHeads, reposOf } from '../../sources/branch-heads.js';
import { withUnsynced } from '../../sources/unsynced.js';
import type { AppState } from '../../status/state.js';
import { type AppStatus, appStatuses } from '../../status/status.js';
import type { Target } from '../../store/targets.js';
import type { Unknown } from '../../store/unknown.js';
import { unknownApp } from '../find.js';
import { print, printJson, printTable, type Style } from '../output.js';

const JUST_TRIED_MS = 60_000;

const STYLES: Partial<Record<AppState, Style>> = {
  healthy: 'green',
  deploying: 'cyan',
  outdated: 'yellow',
  drifted: 'yellow',
  unknown: 'yellow',
  degraded: 'red',
  unreachable: 'red',
};

async function targetsAtHeads({ config, store }: Agent, ask: boolean): Promise<Target[]> {
  const targets = await withUnsynced(config, store.targets.all(), ask);
  if (ask) await askForHeads({ config, store }, reposOf(config, targets), targets);
  return targets;
}

/** An app's own doubts, beside everything that concerns several apps or none. */
function unknownsFor(agent: Agent, apps: AppStatus[], only?: string): Unknown[] {
  const subjects = apps.flatMap(({ name, profile, unknown }) => [
    ...[profile, `${name} on ${profile}`],
    ...unknown.map(({ subject }) => subject),
  ]);
  const own = apps.flatMap(({ state, unknown }) => (state === 'unreachable' ? [] : unknown));
  return [
    ...allUnknowns(agent).filter(({ subject }) => !only || subjects.includes(subject)),
    ...own.filter(({ topic }) => topic === 'app'),
  ];
}

function printUnknowns(unknowns: Unknown[]): void {
  if (unknowns.length > 0) print('\nNot known:', 'yellow');
  for (const { subject, message, tried_at } of unknowns) {
    const idleMs = Date.now() - Date.parse(tried_at);
    const tried = idleMs < JUST_TRIED_MS ? '' : ` Last tried ${timeSpan(idleMs)} ago; \`davit report\` tries again.`;
    print(`  ${subject}: ${message}${tried}`);
  }
}

function printApps(apps: AppStatus[]): void {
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

export async function showStatus(
  agent: Agent,
  app: string | undefined,
  options: { json?: boolean; fetch: boolean },
): Promise<void> {
  const all = await appStatuses(agent, targetsAtHeads(agent, options.fetch));
  const apps = all.filter(({ name }) => name === (app ?? name));
  if (app && apps.length === 0) throw unknownApp(agent, app, {});
  const unknown = unknownsFor(agent, apps, app);
  if (options.json) {
    const plain = apps.map(({ record: _record, containers: _containers, up: _up, ...fields }) => fields);
    return printJson({ apps: plain, unknown });
  }
  if (apps.length > 0) printApps(apps);
  else if (unknown.length > 0) print('No app is known yet.');
  else print('No apps yet. Add a repo to the sources in davit.yaml, then run `davit serve`.');
  printUnknowns(unknown);
}
