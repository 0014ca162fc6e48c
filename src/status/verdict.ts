import { causeIn } from '../errors/failure.js';
import { timeSpan } from '../formats/time-span.js';
import type { Journal } from '../host/journal.js';
import type { AppRecord } from '../host/record.js';
import { findTwin, findTwinBeside } from '../host/twins.js';
import type { Health } from '../runtime/runtime.js';
import { liveCommit } from '../sources/tried.js';
import { lastKnownIn } from '../store/observation.js';
import type { Target } from '../store/targets.js';
import type { Head } from './head.js';
import type { AppState } from './state.js';

/** An answer that is older than this is given with its age. */
const JUST_NOW_MS = 15_000;

export type AppVerdict = [state: AppState, reason: string];

export interface Sighting extends Health {
  records: AppRecord[];
  /** Of the releases that were begun and not ended. */
  journals: Journal[];
  unrecorded: string[];
  /** By app: why a site of it does not answer. */
  silent: Map<string, string>;
  /** By app: why its sites could not be asked. */
  unasked: Map<string, string>;
  /** Apps whose containers a job may have stopped or paused on purpose. */
  inFlux: string[];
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

function commitVerdict(record: AppRecord, target: Target | undefined, head: Head | undefined): AppVerdict {
  if (!target || target.gone || !head)
    return ['healthy', `left running, though ${target?.gone ?? 'no source names it'}`];
  const { branch, commit, seenAt, unknown } = head;
  const short = commit?.slice(0, 7);
  const age = Date.now() - (seenAt ?? 0);
  const asOf = seenAt && (unknown || age >= JUST_NOW_MS) ? `, as of ${timeSpan(age)} ago` : '';
  if (commit && record.pinnedOver === commit && record.commit !== commit)
    return ['outdated', `rolled back, and stays until a commit after ${short} or \`davit deploy\``];
  if (target.tried?.error)
    return ['outdated', `${target.tried.commit.slice(0, 7)} failed: ${causeIn(target.tried.error)}`];
  if (commit && liveCommit(record, target) !== commit) return ['outdated', `${branch} is at ${short}${asOf}`];
  if (unknown)
    return ['unknown', `runs, but the head of ${branch || 'its branch'} is not known. ${lastKnownIn(unknown)}`];
  return commit
    ? ['healthy', `runs the head of ${branch}${asOf}`]
    : ['outdated', `runs, but its repo no longer has ${branch}${asOf}`];
}

/** Why an app's containers or sites do not serve. */
export function faultIn(record: AppRecord, { driftOf, faultOf, proxyRuns, silent }: Sighting): string | undefined {
  const drift = driftOf(record);
  if (drift?.isMissing) return drift.text;
  return (
    faultOf(record) ?? (record.sites.length > 0 && !proxyRuns ? 'the proxy is not running' : silent.get(record.app))
  );
}

export function liveVerdict(
  record: AppRecord,
  target: Target | undefined,
  head: Head | undefined,
  sighting: Sighting,
): AppVerdict {
  const { driftOf, journals, root, seen, unasked } = sighting;
  if (record.stopped) return ['stopped', `until \`davit start ${record.app}\``];
  if (journals.some(({ app }) => app === record.app))
    return ['drifted', 'a deploy was cut off; the next one, or the agent, finishes or undoes it'];
  const drift = driftOf(record);
  if (drift) return ['drifted', drift.text];
  const fault = faultIn(record, sighting);
  if (fault) return ['degraded', fault];
  if (unasked.has(record.app)) return ['unknown', 'its containers run, but its sites could not be asked'];
  const [state, reason] = commitVerdict(record, target, head);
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
