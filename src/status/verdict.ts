import { causeIn } from '../errors/failure.js';
import type { AppRecord } from '../host/record.js';
import { findTwin, findTwinBeside } from '../host/twins.js';
import type { Health } from '../runtime/runtime.js';
import { liveCommit } from '../sources/tried.js';
import type { Target } from '../store/targets.js';
import type { AppState } from './state.js';

export type AppVerdict = [state: AppState, reason: string];

export interface Sighting extends Health {
  records: AppRecord[];
  /** Apps with a release that was begun and not ended. */
  unfinished: string[];
  unrecorded: string[];
  /** By app: why a site of it does not answer. */
  silent: Map<string, string>;
  proxyRuns: boolean;
  root: string;
}

export function undeployedVerdict(
  app: string,
  target: Target | undefined,
  record: AppRecord | undefined,
  { seen, unrecorded, root }: Sighting,
): AppVerdict {
  if (unrecorded.includes(app)) return ['unmanaged', `its record is gone; \`davit adopt ${app}\` takes it back`];
  const likeness = { app, root, project: app, names: [], folder: target?.folder ?? app, repo: target?.repo ?? '' };
  if (findTwin(likeness, seen) || target?.tried?.error?.includes('davit adopt'))
    return ['unmanaged', `started by hand; \`davit adopt ${app}\` takes it over`];
  if (record?.moved) return ['new', `it has moved to ${record.moved.to}`];
  if (record?.arriving && !record.arriving.isWhole)
    return ['new', 'its data has only half arrived; restore or move it again'];
  if (record?.removed) return ['new', `removed; a new commit or \`davit deploy ${app}\` brings it back`];
  return ['new', target?.tried?.error ? `its first deploy failed: ${causeIn(target.tried.error)}` : 'not deployed yet'];
}

function commitVerdict(record: AppRecord, target: Target | undefined): AppVerdict {
  if (!target || target.gone) return ['healthy', `left running, though ${target?.gone ?? 'no source names it'}`];
  const head = target.head.slice(0, 7);
  if (record.pinnedOver === target.head && record.commit !== target.head)
    return ['outdated', `rolled back, and stays until a commit after ${head} or \`davit deploy\``];
  if (target.tried?.error)
    return ['outdated', `${target.tried.commit.slice(0, 7)} failed: ${causeIn(target.tried.error)}`];
  if (!target.head) return ['healthy', 'runs; its branch head is not known'];
  return liveCommit(record, target) === target.head
    ? ['healthy', `runs the head of ${target.branch}`]
    : ['outdated', `${target.branch} is at ${head}`];
}

export function liveVerdict(
  record: AppRecord,
  target: Target | undefined,
  { driftOf, faultOf, unfinished, proxyRuns, root, seen, silent }: Sighting,
): AppVerdict {
  if (record.stopped) return ['stopped', `until \`davit start ${record.app}\``];
  if (unfinished.includes(record.app))
    return ['drifted', 'a deploy was cut off; the next one, or the agent, finishes or undoes it'];
  const drift = driftOf(record);
  if (drift) return ['drifted', drift];
  const fault =
    faultOf(record) ?? (record.sites.length > 0 && !proxyRuns ? 'the proxy is not running' : silent.get(record.app));
  if (fault) return ['degraded', fault];
  const [state, reason] = commitVerdict(record, target);
  const twin = findTwinBeside(
    record,
    root,
    seen.filter(({ running }) => running),
  );
  const mend =
    twin && `; ${twin.project} looks like the same app, and \`davit adopt ${record.app}\` would switch to its data`;
  return [state, reason + (mend ?? '')];
}

/** Says why a deploy that is due has not happened. */
export function withDelay([state, reason]: AppVerdict, outage?: string): AppVerdict {
  const waits = outage && (state === 'new' || state === 'outdated');
  return [state, waits ? `${reason}; waiting: ${causeIn(outage)}` : reason];
}
