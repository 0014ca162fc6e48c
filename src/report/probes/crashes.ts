import type { Agent } from '../../agent/agent.js';
import { inspect, LABEL } from '../../server/containers.js';
import { lineSplitter } from '../../server/run.js';
import type { Server } from '../../server/server.js';
import { withDeadline } from '../../server/waiting.js';
import type { AppStatus } from '../../status/status.js';
import { sideBySide } from './side-by-side.js';

const KILLS_KEPT = 500;

export interface OomKill {
  app: string;
  container: string;
  at: number;
}

export interface ContainerHistory {
  restarts: number;
  /** When it ran out of memory, if that is how it last ended. */
  oomAt?: number;
}

function knownKills(agent: Agent, profile: string): OomKill[] {
  return agent.store.fact<OomKill[]>(`oom-kills:${profile}`) ?? [];
}

function remember(agent: Agent, profile: string, event: string): void {
  const { Actor, timeNano } = JSON.parse(event);
  const kill: OomKill = { app: Actor.Attributes[LABEL.app], container: Actor.ID, at: Math.floor(timeNano / 1e6) };
  const known = knownKills(agent, profile);
  // Events are read more than once, and the kernel may report one kill twice.
  if (known.some(({ container, at }) => container === kill.container && Math.abs(at - kill.at) < 100)) return;
  agent.store.setFact(`oom-kills:${profile}`, [...known, kill].slice(-KILLS_KEPT));
}

/**
 * Stores the kills that the engine still remembers, then new ones as they come. It remembers only its last 256 events,
 * which health checks soon fill, and a restart wipes a container's own record.
 */
export async function followOomKills(
  agent: Agent,
  profile: string,
  abortSignal: AbortSignal,
  until?: number,
): Promise<void> {
  const { server } = agent.host(profile);
  const filters = { event: ['oom'], label: [`${LABEL.root}=${server.profile.root}`] };
  const stream = await server.docker.getEvents({ since: 1, ...(until ? { until } : {}), filters, abortSignal });
  const take = lineSplitter((line) => line && remember(agent, profile, line));
  for await (const chunk of stream) take(chunk);
}

export async function collectOomKills(agent: Agent, profile: string, timeoutMs: number): Promise<OomKill[]> {
  // An engine whose clock is behind waits for `until`, but has by then sent all that it has.
  const deadline = AbortSignal.timeout(timeoutMs);
  await followOomKills(agent, profile, deadline, Date.now() / 1000).catch((error) => {
    if (!deadline.aborted) throw error;
  });
  return knownKills(agent, profile);
}

/** By container ID. */
export async function probeContainers(
  server: Server,
  statuses: AppStatus[],
  timeoutMs: number,
): Promise<Map<string, ContainerHistory>> {
  const histories = new Map<string, ContainerHistory>();
  const ids = statuses.flatMap(({ containers }) => containers.map(({ id }) => id));
  await sideBySide(ids, async (id) => {
    const info = await withDeadline(inspect(server, id), timeoutMs, 'The engine');
    if (!info) return;
    const { OOMKilled, Running, FinishedAt } = info.State;
    histories.set(id, {
      restarts: info.RestartCount,
      oomAt: OOMKilled && !Running ? Date.parse(FinishedAt) : undefined,
    });
  });
  return histories;
}
