import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { expect, test } from 'vitest';
import { mounted } from '../support/apps.js';
import { Homelab, until } from '../support/homelab.js';
import { request } from '../support/http.js';
import { attempt, docker, freePort } from '../support/processes.js';
import type { Repo } from '../support/repo.js';
import { STORY, shared, step } from '../support/shared.js';

const TOKENS = { admin_token: 'admin-token-for-this-test', metrics_token: 'metrics-token-for-this-test' };

let lab: Homelab;
let repo: Repo;
let prometheus: ChildProcess;
let prometheusPort: number;
let hostPort: number;

const exporter = (version: number) => `
process.on('SIGTERM', () => process.exit(0));
const { createServer } = require('node:http');
createServer((request, response) => response.end('the site')).listen(process.env.METRICS_PORT ? 0 : 3000);
createServer((request, response) => {
  if (request.url === '/moved') response.writeHead(302, { location: '/stats' });
  response.end('# HELP shop_version Änderungen.\\nshop_version ${version}\\n');
}).listen(process.env.METRICS_PORT ?? 9100);
`;

/** `web` is switched side by side; `worker` is held, and `node` is on the host's network. Neither has a site. */
function shop(version: number, path = '/stats') {
  const services = {
    web: mounted(),
    worker: mounted({ volumes: ['data:/data'] }),
    node: mounted({ network_mode: 'host', expose: undefined, environment: { METRICS_PORT: hostPort } }),
  };
  const metrics = [
    { port: 9100, path, interval: '2s', labels: { team: 'shop' } },
    { service: 'worker', port: 9100, path: '/stats' },
    { service: 'node', port: hostPort, path: '/stats' },
  ];
  const settings = { sites: [{ service: 'web', port: 3000 }], metrics, watch: '0s' };
  return { 'server.js': exporter(version), 'compose.yaml': { services, volumes: { data: {} }, 'x-davit': settings } };
}

const get = (path: string) =>
  request(lab.agentUrl(path), { headers: { authorization: `Bearer ${TOKENS.metrics_token}` } });

async function query(expression: string): Promise<{ metric: Record<string, string>; value: [number, string] }[]> {
  const url = `http://127.0.0.1:${prometheusPort}/api/v1/query?query=${encodeURIComponent(expression)}`;
  const answer = await request(url).catch(() => undefined);
  return answer?.status === 200 ? JSON.parse(answer.body).data.result : [];
}

const values = async (expression: string) => (await query(expression)).map(({ value }) => Number(value[1]));

const fixture = shared(
  async () => {
    [prometheusPort, hostPort] = [await freePort(), await freePort()];
    lab = await Homelab.create({ config: { ...TOKENS, monitor: { interval: '1s', image_updates: false } } });
    repo = await lab.repo('shop', shop(1));
    await lab.serve();
    await lab.idle();
    const authorization = { credentials: TOKENS.metrics_token };
    const scrape_configs = [
      { job_name: 'davit', authorization, static_configs: [{ targets: [`127.0.0.1:${lab.ports.agent}`] }] },
      { job_name: 'apps', authorization, http_sd_configs: [{ url: lab.agentUrl('/metrics/targets'), authorization }] },
    ];
    lab.save({ 'prometheus.yaml': { global: { scrape_interval: '2s' }, scrape_configs } });
    const flags = [
      '--config.file=prometheus.yaml',
      '--storage.tsdb.path=series',
      `--web.listen-address=127.0.0.1:${prometheusPort}`,
    ];
    prometheus = spawn('prometheus', flags, { cwd: lab.folder, stdio: 'ignore' });
  },
  async () => {
    if (prometheus?.kill('SIGKILL')) await once(prometheus, 'exit');
    await lab?.close();
  },
);

test('a deploy shows in the app’s metrics and in the agent’s', STORY, async () => {
  await fixture.untouched();
  await step('Prometheus finds an app’s targets, and keeps its series across a deploy', async () => {
    await expect.poll(() => values('shop_version')).toEqual([1, 1, 1]);
    const before = (await query('shop_version')).map(({ metric }) => metric);
    expect(before).toContainEqual({
      ...{ __name__: 'shop_version', job: 'apps', team: 'shop', app: repo.name, profile: 'home', service: 'web' },
      instance: `home/${repo.name}/web-1:9100`,
    });

    // Prometheus scrapes too seldom to meet every moment of a deploy, so these do it back to back.
    const statuses: string[] = [];
    let deploying = true;
    const scrapers = before.map(async ({ instance }) => {
      while (deploying) {
        const { status, body } = await get(`/metrics/apps/${instance}`);
        statuses.push(status === 200 ? 'scraped' : body);
        await new Promise((resolve) => setTimeout(resolve, 100));
      }
    });
    await lab.push(repo, shop(2)).finally(() => {
      deploying = false;
    });
    await Promise.all(scrapers);
    expect(new Set(statuses)).toEqual(new Set(['scraped']));

    await expect.poll(() => values('shop_version')).toEqual([2, 2, 2]);
    expect(await values('min_over_time(shop_version[10m])')).toEqual([1, 1, 1]);
    expect(await values('min_over_time(up{service="web"}[10m])')).toEqual([1]);
    await expect.poll(() => values('davit_deploys_total{result="succeeded"}')).toEqual([2]);
  });

  await step('the agent’s own metrics are clean under promtool', async () => {
    await until('a certificate', async () => (await get('/metrics')).body.includes('davit_certificate_ok{'));
    const { body } = await get('/metrics');
    expect(await attempt(['promtool', 'check', 'metrics'], { input: body })).toMatchObject({ code: 0, stdout: '' });
    for (const line of [
      `davit_app_up{app="${repo.name}",profile="home"} 1`,
      `davit_certificate_expiry_timestamp_seconds{host="${repo.name}.home.test",profile="home"} `,
      'davit_deploy_phase_duration_seconds_count{profile="home",phase="ready"} 2',
      'davit_queue_jobs{state="queued"} 0',
    ])
      expect(body).toContain(line);
  });
});

test('an app’s metrics are not public', async () => {
  expect(await lab.text(repo.name, '/stats')).toBe('the site');
  for (const container of await lab.containers(repo.name)) expect(await docker('port', container)).toBe('');
  expect((await request(lab.agentUrl(`/metrics/apps/home/${repo.name}/web-1:9100`))).status).toBe(401);
  expect((await get(`/metrics/apps/home/${repo.name}/web-1:3000`)).status).toBe(404);
});

test('a target that redirects is refused', async () => {
  await lab.push(repo, shop(2, '/moved'));
  await expect
    .poll(() => get('/metrics/targets').then(() => get(`/metrics/apps/home/${repo.name}/web-1:9100`)))
    .toMatchObject({ status: 502, body: expect.stringContaining('redirects') });
});
