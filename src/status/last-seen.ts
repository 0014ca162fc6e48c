import type { Agent } from '../agent/agent.js';
import { unique } from '../lists.js';
import { Observation, type Sight } from '../store/observation.js';
import type { Store } from '../store/store.js';
import type { TargetId } from '../store/targets.js';
import type { AppState } from './state.js';

/** By app: how it was last seen, in a word. */
type LastStates = Record<string, Sight<string>>;

function describeStates(states: LastStates): string {
  const words = Object.values(states).map(({ value }) => value);
  const counts = unique(words).map((word) => {
    const amount = words.filter((each) => each === word).length;
    return `${amount} ${amount === 1 ? 'app' : 'apps'} ${word}`;
  });
  return counts.join(', ') || 'no app';
}

export function engineOf(store: Store, profile: string): Observation<LastStates> {
  return new Observation(store, 'engine', profile, describeStates);
}

/** A release that went live is a look too, and the only one where no agent runs. */
export function lastStateOf({ store }: Agent, id: TargetId, states: LastStates): Sight<string> | undefined {
  const seen = Object.hasOwn(states, id.app) ? states[id.app] : undefined;
  const at = store.releases.of(id).find(({ state }) => state === 'succeeded')?.finished_at ?? 0;
  return at > (seen?.at ?? 0) ? { value: 'healthy', at } : seen;
}

/** Keeps why a server gave no answer. Where it was never looked at, its releases say how it was. */
export function noteSilence(agent: Agent, profile: string, error: unknown, at = Date.now()): void {
  const engine = engineOf(agent.store, profile);
  const unseen = engine.get().last
    ? []
    : agent.store.targets.all().filter((each) => each.profile === profile && each.live);
  const states: LastStates = {};
  for (const target of unseen) {
    const last = lastStateOf(agent, target, {});
    if (last) states[target.app] = last;
  }
  const times = Object.values(states).map((state) => state.at);
  if (times.length > 0) engine.saw(states, Math.min(...times));
  engine.missed(error, at);
}

/** An app on which this look has no verdict keeps the one before. */
export function statesAfter(
  earlier: LastStates,
  statuses: { name: string; state: AppState; up?: boolean }[],
  at: number,
): LastStates {
  const entries = statuses.flatMap(({ name, state, up }) => {
    if (state !== 'deploying' && state !== 'unknown') return [[name, { value: state, at }]];
    if (up !== undefined) return [[name, { value: up ? 'running' : 'down', at }]];
    return Object.hasOwn(earlier, name) ? [[name, earlier[name]]] : [];
  });
  return Object.fromEntries(entries);
}
