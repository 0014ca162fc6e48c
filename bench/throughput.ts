import type { Homelab } from '../test/support/homelab.js';
import { attempt, must } from '../test/support/processes.js';
import { ratio, report, spread } from './figures.js';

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
  const rates: Record<string, number[]> = { switched: [], plain: [] };
  for (let round = 0; round < 9; round++) {
    for (const [host, rate] of Object.entries(rates)) {
      if ((await lab.text(host)).trim() !== 'hello') throw new Error(`${host} does not answer`);
      const output = await must([
        'wrk',
        '-t1',
        '-c16',
        '-d2s',
        '-H',
        `Host: ${host}.home.test`,
        `http://127.0.0.1:${lab.ports.http}/`,
      ]);
      if (/Non-2xx|Socket errors/.test(output)) throw new Error(output);
      rate.push(Number(/Requests\/sec:\s+(\S+)/.exec(output)?.[1]));
    }
  }
  report('Proxy throughput over HTTP to a trivial backend, 9 interleaved rounds of 2 s', {
    'plain reverse_proxy': spread(rates.plain, 'requests/s'),
    "davit's site": `${spread(rates.switched, 'requests/s')}  ${ratio(rates.switched, rates.plain)}`,
  });
}
