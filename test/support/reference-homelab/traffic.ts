import { randomUUID } from 'node:crypto';
import https from 'node:https';
import { setTimeout as sleep } from 'node:timers/promises';
import { APPS, type AppName, type Ask } from './apps.js';

export interface Traffic {
  sent: number;
  /** A line for each request that got no 2xx answer. */
  lost: string[];
  /** By app: the IDs of the writes that it answered with 2xx. */
  acknowledged: Partial<Record<AppName, string[]>>;
  longestMs: number;
}

/** One reader and one writer for each app. They keep their connections, and never try a request again. */
export function startTraffic(visit: (app: AppName, agent: https.Agent) => Ask, apps: AppName[], pauseMs: number) {
  const traffic: Traffic = { sent: 0, lost: [], acknowledged: {}, longestMs: 0 };
  const agent = new https.Agent({ keepAlive: true });
  let running = true;
  const client = async (app: AppName, send: () => Promise<unknown>) => {
    while (running) {
      const start = performance.now();
      traffic.sent++;
      await send().catch((error) => traffic.lost.push(`${new Date().toISOString()} ${app}: ${error.message}`));
      traffic.longestMs = Math.max(traffic.longestMs, performance.now() - start);
      await sleep(pauseMs);
    }
  };
  const clients = apps.flatMap((app) => {
    const { use } = APPS[app];
    if (!use) throw new Error(`${app} has no site to visit.`);
    const ask = visit(app, agent);
    const reader = client(app, () => use.read(ask));
    const { write } = use;
    if (!write) return [reader];
    const acknowledged: string[] = [];
    traffic.acknowledged[app] = acknowledged;
    const writer = client(app, async () => {
      const id = randomUUID();
      await write(ask, id);
      acknowledged.push(id);
    });
    return [reader, writer];
  });
  return {
    traffic,
    /** Waits for the answers that are still due. */
    async stop() {
      running = false;
      await Promise.all(clients);
      agent.destroy();
      return traffic;
    },
  };
}
