import http from 'node:http';
import https from 'node:https';
import { setTimeout as sleep } from 'node:timers/promises';
import { request } from './http.js';

export interface Tally {
  sent: number;
  lost: string[];
  /** Of answers, by body. */
  bodies: Map<string, number>;
  acknowledged: string[];
  longestMs: number;
}

const unstopped = new Set<() => Promise<unknown>>();

/** Ends the loads that were not stopped, without waiting for their answers. It runs after every test. */
export async function abandonLoads() {
  await Promise.all([...unstopped].map((abandon) => abandon()));
}

/** Clients that send POSTs without retry until they are stopped. The first `slow` of them ask for answers that take 1.5 s. */
export function startLoad(
  url: string,
  { clients = 10, slow = 0, pauseMs = 20, address = '127.0.0.1', forMs = 600_000 } = {},
) {
  const tally: Tally = { sent: 0, lost: [], bodies: new Map(), acknowledged: [], longestMs: 0 };
  const agent = new (url.startsWith('https') ? https : http).Agent({ keepAlive: true });
  let end = Date.now() + forMs;
  const client = async (_: unknown, index: number) => {
    while (Date.now() < end) {
      const id = `write-${tally.sent++}`;
      const start = performance.now();
      const answer = await request(index < slow ? `${url}?delay=1500` : url, {
        method: 'POST',
        body: id,
        agent,
        address,
      }).catch((error) => error as Error);
      if (answer instanceof Error || answer.status !== 200) {
        tally.lost.push(`${new Date().toISOString()} ${answer instanceof Error ? answer.message : answer.status}`);
      } else {
        tally.bodies.set(answer.body, (tally.bodies.get(answer.body) ?? 0) + 1);
        tally.acknowledged.push(id);
      }
      if (index >= slow) tally.longestMs = Math.max(tally.longestMs, performance.now() - start);
      if (pauseMs > 0) await sleep(pauseMs);
    }
  };
  const running = Promise.all(Array.from({ length: clients }, client));
  const stop = async () => {
    end = 0;
    await running;
    agent.destroy();
    unstopped.delete(abandon);
    return tally;
  };
  const abandon = () => {
    agent.destroy();
    return stop();
  };
  unstopped.add(abandon);
  return { tally, stop };
}
