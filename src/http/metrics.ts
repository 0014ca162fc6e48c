import { Router } from 'express';
import type { Agent } from '../agent/agent.js';
import { messageOf } from '../errors/failure.js';
import { mask } from '../errors/mask.js';
import type { Metrics } from '../report/metrics/registry.js';
import { MetricsRelay } from '../report/metrics/targets.js';
import type { Release } from '../store/releases.js';

const UNCOUNTED_KEPT = 1000;
const LONGEST_SCRAPE_S = 60;

/** `/metrics` and what is under it. */
export function metricsRoutes(agent: Agent): Router {
  const router = Router();
  const relay = new MetricsRelay(agent);
  // prom-client is loaded by the first scrape, so releases wait here to be counted.
  const uncounted: Release[] = [];
  let loading: Promise<Metrics> | undefined;
  agent.events.on('release', (release) => {
    if (release.state === 'running') return;
    if (uncounted.push({ ...release, error: '' }) > UNCOUNTED_KEPT) uncounted.shift();
  });

  router.get('/', async (_request, response) => {
    loading ??= import('../report/metrics/registry.js').then(({ Metrics }) => new Metrics(agent));
    const metrics = await loading;
    for (const release of uncounted.splice(0)) metrics.count(release);
    response.setHeader('content-type', metrics.contentType).end(await metrics.text());
  });

  router.get('/targets', async (request, response) => {
    const targets = await Promise.all(agent.profiles().map((profile) => relay.targets(profile)));
    response.json(
      targets.flat().map(({ instance, labels }) => ({
        // Prometheus scrapes through the agent, at whatever address it found this list.
        targets: [request.headers.host],
        labels: { ...labels, __metrics_path__: `/metrics/apps/${instance}` },
      })),
    );
  });

  router.get('/apps/:profile/:app/:endpoint', async (request, response) => {
    const { profile, app, endpoint } = request.params;
    const target = await relay.find(`${profile}/${app}/${endpoint}`);
    if (!target) return void response.status(404).json({ error: 'No such target. /metrics/targets lists them.' });
    const asked = Number(request.headers['x-prometheus-scrape-timeout-seconds']);
    try {
      const { type, body } = await relay.scrape(target, 1000 * (asked > 0 ? Math.min(asked, LONGEST_SCRAPE_S) : 10));
      // An app's answer is served from the dashboard's origin, so it is never given a type that a browser would run.
      const safe = /^(text\/plain|application\/openmetrics-text)(; ?\w+=[\w.-]+)*$/.test(type);
      response.setHeader('content-type', safe ? type : 'text/plain; version=0.0.4').end(body);
    } catch (error) {
      response.status(502).json({ error: mask(messageOf(error)) });
    }
  });
  return router;
}
