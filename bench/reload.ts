import { setTimeout as sleep } from 'node:timers/promises';
import { mountedApp } from '../test/support/apps.js';
import type { Homelab } from '../test/support/homelab.js';
import { startLoad } from '../test/support/load.js';
import { docker } from '../test/support/processes.js';
import { ROUNDS, report } from './figures.js';

/** Each client keeps an HTTP/1.1 connection over TLS, sends POSTs, and never retries. */
const LOADS = [
  { load: '18 clients, back to back', clients: 18, pauseMs: 0 },
  { load: '60 clients, pausing 200 ms', clients: 60, pauseMs: 200 },
  { load: '60 clients, pausing 2 s', clients: 60, pauseMs: 2000 },
];

const staticSite = (version: number) => ({
  'index.html': 'hello',
  'compose.yaml': { 'x-davit': { sites: [{ static: '.', headers: { 'X-Version': version } }] } },
});

/** Starts the clients one after another, so that those which pause do not move in step. */
async function staggered(url: string, clients: number, pauseMs: number) {
  const loads = [];
  for (let client = 0; client < clients; client++) {
    loads.push(startLoad(url, { clients: 1, pauseMs }));
    await sleep(pauseMs / clients);
  }
  return loads;
}

/** Counts the requests that one app loses while another app's site changes, beside a bare `caddy reload`. */
export async function benchReload(lab: Homelab) {
  const busy = await lab.repo('busy', mountedApp('ok'));
  const changing = await lab.repo('changing', staticSite(0));
  for (const { name } of [busy, changing]) await lab.ok('deploy', name);
  const proxy = await lab.proxyName();
  let version = 0;
  const ways = {
    'caddy reload': () => docker('exec', proxy, 'caddy', 'reload', '--force', '--config', '/davit/Caddyfile'),
    davit: async () => {
      await lab.push(changing, staticSite(++version));
      const served = (await lab.get(changing.name)).headers['x-version'];
      if (served !== String(version)) throw new Error(`The site did not change:\n${lab.log.slice(-2000)}`);
    },
  };
  const rows: Record<string, string> = {};
  for (const { load, clients, pauseMs } of LOADS) {
    for (const [way, reload] of Object.entries(ways)) {
      const running = await staggered(lab.url(busy.name), clients, pauseMs);
      for (let done = 0; done < ROUNDS; done++) {
        // Long enough for every client to have connected again.
        await sleep(300 + pauseMs);
        await reload();
      }
      const tallies = await Promise.all(running.map((each) => each.stop()));
      const lost = tallies.flatMap((tally) => tally.lost).length;
      const sent = tallies.reduce((sum, tally) => sum + tally.sent, 0);
      const longestMs = Math.round(Math.max(...tallies.map((tally) => tally.longestMs)));
      rows[`${load}: ${way}`] = `${lost} of ${sent}; longest wait ${longestMs} ms`;
    }
  }
  report(`Requests to another app lost in ${ROUNDS} reloads`, rows);
}
