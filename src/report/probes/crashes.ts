import { finished } from 'node:stream/promises';
import type { Agent } from '../../deploy/agent.js';
import type { AppStatus } from '../../deploy/status.js';
import { inspect, LABEL } from '../../server/containers.js';
import { lineSplitter } from '../../server/run.js';
import type { Server } from '../../server/server.js';
import { withDeadline } from '../../server/waiting.js';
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

async function recentOomEvents(server: Server, timeoutMs: number): Promise<OomKill[]> {
  const kills: OomKill[] = [];
  const abortSignal = AbortSignal.timeout(timeoutMs);
  const filters = { event: ['oom'], label: [`${LABEL.root}=${server.profile.root}`] };
  const stream = await server.docker.getEvents({ since: 1, until: Date.now() / 1000, filters, abortSignal });
  const lines: string[] = [];
  stream.on(
    'data',
    lineSplitter((line) => lines.push(line)),
  );
  // An engine whose clock is behind waits for `until`, but has by then sent all that it has.
  await finished(stream).catch(() => {});
  for (const { Actor, timeNano } of lines.filter(Boolean).map((line) => JSON.parse(line)))
    kills.push({ app: Actor.Attributes[LABEL.app], container: Actor.ID, at: Math.floor(timeNano / 1e6) });
  return kills;
}

/** A restart wipes a container's own record of being killed, and the engine keeps few events, so they are collected. */
export async function collectOomKills(agent: Agent, profile: string, timeoutMs: number): Promise<OomKill[]> {
  const events = await recentOomEvents(agent.host(profile).server, timeoutMs).catch(() => []);
  const known = agent.store.fact<OomKill[]>(`oom-kills:${profile}`) ?? [];
  // The kernel may report one kill more than once.
  const kills = [...known];
  for (const kill of events)
    if (!kills.some(({ container, at }) => container === kill.container && Math.abs(at - kill.at) < 100))
      kills.push(kill);
  if (kills.length > known.length) agent.store.setFact(`oom-kills:${profile}`, kills.slice(-KILLS_KEPT));
  return kills;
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
