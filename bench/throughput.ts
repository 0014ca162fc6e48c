import type { Homelab } from '../test/support/homelab.js';
import { request } from '../test/support/http.js';
import { attempt, freePort, must } from '../test/support/processes.js';
import { ROUNDS, ratio, report, spread } from './figures.js';
import { startKamalProxy } from './rivals.js';

// davit's own site with the switch taken out.
const PLAIN = `{{ site.addresses | join: ', ' | raw }} {
  encode zstd gzip
  {% render 'headers' %}
  reverse_proxy {{ site.routes[0].upstreams[1].addresses }} {
    lb_try_duration 30s
    lb_try_interval 50ms
    stream_close_delay 30d
    header_up X-Real-IP {client_ip}
  }
}
`;

const TITLES: Record<string, string> = { plain: 'plain reverse_proxy', switched: "davit's site", kamal: 'kamal-proxy' };

async function rateOf(host: string, port: number) {
  if ((await request(`http://${host}:${port}/`)).body.trim() !== 'hello') throw new Error(`${host} does not answer`);
  const output = await must(['wrk', '-t1', '-c16', '-d2s', '-H', `Host: ${host}`, `http://127.0.0.1:${port}/`]);
  if (/Non-2xx|Socket errors/.test(output)) throw new Error(output);
  return Number(/Requests\/sec:\s+(\S+)/.exec(output)?.[1]);
}

export async function benchThroughput(lab: Homelab) {
  if ((await attempt(['which', 'wrk'])).code !== 0) return console.log('\nInstall wrk to measure proxy throughput.');
  const sites = [
    { host: 'switched', port: 8080 },
    { host: 'plain', port: 8080, template: 'plain' },
  ];
  const web = { image: 'caddy:2', command: 'caddy respond --listen :8080 hello' };
  const repo = await lab.repo('fast', { 'compose.yaml': { services: { web }, 'x-davit': { sites } } });
  lab.save({ 'templates/plain.liquid': PLAIN });
  await lab.ok('deploy', repo.name);
  const ports: Record<string, number> = { plain: lab.ports.http, switched: lab.ports.http };
  const [backend] = await lab.containers(repo.name);
  const kamalPort = await freePort();
  const kamal = await startKamalProxy(lab, `${repo.name}_default`, kamalPort);
  if (kamal) {
    await kamal.routeTo(`${backend.slice(0, 12)}:8080`);
    ports.kamal = kamalPort;
  }
  const rates = Object.fromEntries(Object.keys(ports).map((name): [string, number[]] => [name, []]));
  for (let round = 0; round < ROUNDS; round++)
    for (const [name, port] of Object.entries(ports)) rates[name].push(await rateOf(`${name}.home.test`, port));
  report(
    `Proxy throughput over HTTP to a trivial backend, ${ROUNDS} interleaved rounds of 2 s`,
    Object.fromEntries(
      Object.entries(rates).map(([name, rate]) => [
        TITLES[name],
        `${spread(rate, 'requests/s')}  ${ratio(rate, rates.plain)}`,
      ]),
    ),
  );
}
