import type { Host } from '../host/host.js';
import type { Seen } from '../host/observe.js';
import type { AppRecord } from '../host/record.js';
import { dialAddresses } from '../proxy/site.js';
import { runtimeOf } from '../runtime/pick.js';

/** A dashboard asks every few seconds, and apps should not have to answer that often. */
const ANSWER_KEPT_MS = 10_000;
/** What a server sends when the app behind it is away. */
const AWAY = [502, 503, 504];

/** One port of one service that a site leads to. */
interface Endpoint {
  app: string;
  /** Changes with the containers that answer. */
  key: string;
  host: string;
  service: string;
  port: number;
  addresses: string[];
  /** None where it is enough that it takes a connection. */
  path?: string;
}

const answeredAt = new WeakMap<Host, Map<string, number>>();

function endpointsOf(record: AppRecord, seen: Seen[], routesToTasks: boolean): Endpoint[] {
  const { app, attempt, sites, services, settings } = record;
  const endpoints = sites.flatMap(({ host, routes }) =>
    routes.flatMap(({ upstreams }): Endpoint[] => {
      const service = upstreams?.blue.service ?? '';
      const { slot, containers = [] } = services[service] ?? {};
      if (!upstreams || !slot) return [];
      const upstream = upstreams[slot];
      const { port, protocol = 'http', php, upstream_tls } = upstream;
      // A health check is the owner's word on what a good answer is, and Docker runs it.
      const isChecked =
        routesToTasks || seen.some(({ id, status }) => containers.includes(id) && status.includes('(health'));
      const path = isChecked || protocol !== 'http' || php || upstream_tls ? undefined : settings.ready_path;
      return [
        {
          app,
          key: `${attempt} ${service} ${port}`,
          host,
          service,
          port,
          path,
          addresses: dialAddresses(upstream, slot),
        },
      ];
    }),
  );
  return endpoints.filter(({ key }, index) => endpoints.findIndex((other) => other.key === key) === index);
}

/** Asks each app's sites from inside the proxy, past any login. The result says, by app, why one gives no answer. */
export async function findSilentSites(
  host: Host,
  records: AppRecord[],
  seen: Seen[],
  intervalMs: number,
): Promise<Map<string, string>> {
  // Each of the monitor's looks gets an answer of its own.
  const keptMs = Math.min(ANSWER_KEPT_MS, intervalMs / 2);
  const recent = new Map([...(answeredAt.get(host) ?? [])].filter(([, at]) => Date.now() - at < keptMs));
  answeredAt.set(host, recent);
  const { routesToTasks } = runtimeOf(host.profile);
  const endpoints = records
    .flatMap((record) => endpointsOf(record, seen, routesToTasks))
    .filter(({ key }) => !recent.has(key));
  const questions = endpoints.flatMap((endpoint) => endpoint.addresses.map((address) => ({ ...endpoint, address })));
  const answers = questions.length > 0 ? await host.proxy.control.answers(questions) : [];
  const silent = new Map<string, string>();
  for (const { app, key, host: site, service, port, path } of endpoints) {
    const statuses = answers
      .filter((_answer, index) => questions[index]?.key === key)
      .filter((status) => status !== undefined);
    const cause = statuses[0]
      ? `${service} answers ${path} with ${statuses[0]}`
      : `the proxy gets nothing from ${service} on port ${port}`;
    if (statuses.some((status) => !AWAY.includes(status))) recent.set(key, Date.now());
    else if (!silent.has(app)) silent.set(app, `${site} does not answer: ${cause}`);
  }
  return silent;
}
