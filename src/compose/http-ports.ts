import { unique } from '../lists.js';
import type { Service } from './model.js';

export const DATABASE_PORTS = [
  1433, 1521, 2379, 3306, 4222, 5432, 5672, 5984, 6379, 7687, 8086, 9042, 9092, 9200, 9300, 11211, 26257, 27017, 33060,
];
const OTHER_PROTOCOLS = [
  21, 22, 25, 53, 110, 143, 389, 443, 445, 465, 587, 636, 993, 995, 1025, 1883, 2181, 2222, 2375, 2525, 8443, 8883,
  9229, 9443, 25565,
];
const DATA_IMAGE =
  /(^|\/)(postgres|postgis|pgvector|mysql|mariadb|mongo|redis|valkey|memcached|clickhouse-server|elasticsearch|opensearch|influxdb|rabbitmq|redpanda|kafka|couchdb|meilisearch)(:|@|$)|fpm/;
const WELL_KNOWN = [80, 8080, 3000, 8000, 5000];

function looksLikeHttp(port: number): boolean {
  const ranges = [
    [80, 90],
    [3000, 3010],
    [4000, 4010],
    [5000, 5010],
    [8000, 9099],
  ];
  return (
    ranges.some(([from = 0, to = 0]) => port >= from && port <= to) ||
    [1880, 2283, 2368, 4200, 4533, 5173, 5678, 7878, 32400].includes(port)
  );
}

export function isDataStore({ image = '' }: Service): boolean {
  return DATA_IMAGE.test(image);
}

/** TCP ports that the Compose file says a service listens on. */
export function declaredPorts(service: Service): number[] {
  const published = (service.ports ?? []).filter((port) => port.protocol !== 'udp').map((port) => port.target);
  return unique([...published, ...tcpPorts((service.expose ?? []).map(String))]);
}

export function tcpPorts(specs: string[]): number[] {
  return specs.filter((spec) => /^\d+(\/tcp)?$/.test(spec)).map((spec) => Number.parseInt(spec, 10));
}

/** The ports on which a service could be speaking HTTP. */
export function candidatePorts(service: Service, imagePorts: number[]): number[] {
  const possible = (ports: number[]): number[] =>
    ports.filter((port) => ![...DATABASE_PORTS, ...OTHER_PROTOCOLS].includes(port));
  const declared = possible(declaredPorts(service));
  return declared.length > 0 ? declared : possible(imagePorts);
}

/** The port to use for a service that a site names without one. */
export function likelyPort(service: Service, imagePorts: number[]): number | undefined {
  const ports = candidatePorts(service, imagePorts);
  const plain = ports.filter(looksLikeHttp);
  if (ports.length === 1) return ports[0];
  return plain.length === 1 ? plain[0] : WELL_KNOWN.find((port) => plain.includes(port));
}

/** The port on which a service plainly speaks HTTP. A wrong guess would publish it, so the evidence must be good. */
export function evidentPort(service: Service, imagePorts: number[]): number | undefined {
  const port = likelyPort(service, imagePorts);
  if (!port || isDataStore(service)) return undefined;
  return looksLikeHttp(port) || /http:\/\/|wget|curl/.test(service.healthcheck?.test?.join(' ') ?? '')
    ? port
    : undefined;
}
