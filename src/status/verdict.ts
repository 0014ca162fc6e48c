import { findTwin } from '../host/observe.js';
import type { AppRecord } from '../host/record.js';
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
  proxyRuns: boolean;
}

export function undeployedVerdict(
  app: string,
  target: Target | undefined,
  record: AppRecord | undefined,
  { seen, unrecorded }: Sighting,
): AppVerdict {
  if (unrecorded.includes(app)) return ['unmanaged', `its record is gone; \`davit adopt ${app}\` takes it back`];
  if (findTwin({ app, project: app, names: [] }, seen) || target?.tried?.error?.includes('davit adopt'))
    return ['unmanaged', `started by hand; \`davit adopt ${app}\` takes it over`];
  if (record?.removed) return ['new', `removed; a new commit or \`davit deploy ${app}\` brings it back`];
  return [
    'new',
    target?.tried?.error ? `its first deploy failed: ${target.tried.error.split('\n')[0]}` : 'not deployed yet',
  ];
}

function commitVerdict(record: AppRecord, target: Target | undefined): AppVerdict {
  if (!target || target.gone) return ['healthy', `left running, though ${target?.gone ?? 'no source names it'}`];
  const head = target.head.slice(0, 7);
  if (record.pinnedOver === target.head && record.commit !== target.head)
    return ['outdated', `rolled back, and stays until a commit after ${head} or \`davit deploy\``];
  if (target.tried?.error)
    return ['outdated', `${target.tried.commit.slice(0, 7)} failed: ${target.tried.error.split('\n')[0]}`];
  if (!target.head) return ['healthy', 'runs; its branch head is not known'];
  return liveCommit(record, target) === target.head
    ? ['healthy', `runs the head of ${target.branch}`]
    : ['outdated', `${target.branch} is at ${head}`];
}

export function liveVerdict(
  record: AppRecord,
  target: Target | undefined,
  { driftOf, faultOf, unfinished, proxyRuns }: Sighting,
): AppVerdict {
  if (record.stopped) return ['stopped', `until \`davit start ${record.app}\``];
  if (unfinished.includes(record.app))
    return ['drifted', 'a deploy was cut off; the next one, or the agent, finishes or undoes it'];
  const drift = driftOf(record);
  if (drift) return ['drifted', drift];
  const fault = faultOf(record) ?? (record.sites.length > 0 && !proxyRuns ? 'the proxy is not running' : undefined);
  return fault ? ['degraded', fault] : commitVerdict(record, target);
}

/** Says why a deploy that is due has not happened. */
export function withDelay([state, reason]: AppVerdict, outage?: string): AppVerdict {
  const waits = outage && (state === 'new' || state === 'outdated');
  return [state, waits ? `${reason}; waiting: ${outage.split('\n')[0]}` : reason];
}
