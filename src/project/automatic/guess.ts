import { candidatePorts, declaredPorts, evidentPort, isDataStore } from '../../compose/http-ports.js';
import { calledBy, isJob, type Model, reachable, replicasOf, type Service } from '../../compose/model.js';
import { toLabel } from '../../names/label.js';

export type ImagePorts = (service: string) => number[];

export interface WebTarget {
  service: string;
  port: number;
}

/** A port that answered HTTP when it was asked. */
export interface HttpAnswer extends WebTarget {
  /** With a page, a redirect or a login, as opposed to an error or data. */
  isPage: boolean;
}

interface Candidate {
  name: string;
  service: Service;
  ports: number[];
  /** The one that serves the site, where that is known. */
  port?: number;
}

/** Images that speak HTTP and are usually there for the sake of another service. */
const HELPER = new RegExp(
  'adminer|phpmyadmin|pgadmin|pgweb|mongo-express|redis-?(commander|insight)|flower|mail(hog|pit|dev|catcher)|' +
    'exporter|prometheus|loki|cadvisor|socket-?proxy|watchtower|gotenberg|tika|flaresolverr|chrom(e|ium)|browserless|playwright|selenium|' +
    'minio|imgproxy|imaginary|machine-learning|collabora|onlyoffice|typesense|qdrant|solr|sonic|jaeger|gluetun|cloudflared',
);
const FRONT = /nginx|caddy|httpd|apache|traefik|proxy|gateway|front|client|^(web|ui|www)$/;

/** Services that the proxy could reach, and that keep running. */
function serversOf(model: Model): [string, Service][] {
  return Object.entries(model.services).filter(
    ([name, service]) =>
      !/^(none$|container:)/.test(service.network_mode ?? '') && !isJob(name, model) && replicasOf(service) > 0,
  );
}

/** The services that plainly speak HTTP. */
export function evidentTargets(model: Model, imagePorts: ImagePorts): WebTarget[] {
  return serversOf(model).flatMap(([name, service]) => {
    const port = evidentPort(service, imagePorts(name));
    return port ? { service: name, port } : [];
  });
}

function imageName({ image = '' }: Service): string {
  return image.replace(/(:[^/]*)?(@.*)?$/, '');
}

function isNamesake({ name, service }: Candidate, app: string): boolean {
  return [name, imageName(service).split('/').at(-1) ?? ''].some((each) => each && toLabel(each) === app);
}

function candidatesOf(model: Model, imagePorts: ImagePorts): Candidate[] {
  return serversOf(model)
    .filter(([, service]) => !isDataStore(service))
    .map(([name, service]) => ({
      name,
      service,
      ports: candidatePorts(service, imagePorts(name)),
      port: evidentPort(service, imagePorts(name)),
    }))
    .filter(({ ports }) => ports.length > 0);
}

/** Those that pass the test, or all if none does. */
function prefer<T>(all: T[], test: (each: T) => unknown): T[] {
  return all.some(test) ? all.filter(test) : all;
}

/** The candidates that people are most likely meant to visit. A wrong pick would be published, so a tie stays one. */
function frontRunners(all: Candidate[], model: Model, app: string): Candidate[] {
  const isHelper = (each: Candidate): boolean => HELPER.test(imageName(each.service)) && !isNamesake(each, app);
  // One that lives in another's network has its ports published there.
  const isPublished = ({ service, ports }: Candidate): boolean =>
    !!service.network_mode || !!service.ports?.some(({ target }) => ports.includes(target));
  const offered = prefer(
    prefer(all, (each) => !isHelper(each)),
    isPublished,
  );
  const calls = (a: Candidate, b: Candidate): boolean =>
    reachable(a.name, (name) => calledBy(name, model)).includes(b.name);
  const served = prefer(offered, (each) => !offered.some((other) => calls(other, each) && !calls(each, other)));
  const namesakes = offered.filter((each) => isNamesake(each, app));
  // It may be an add-on that calls the app, as well as the app's own front.
  const isFront = ({ name, service }: Candidate): boolean => FRONT.test(name) || FRONT.test(imageName(service));
  if (namesakes.some((each) => !served.includes(each)) && !served.every(isFront)) return [...namesakes, ...served];
  return prefer(
    prefer(served, (each) => namesakes.includes(each)),
    ({ service }) => declaredPorts(service).length > 0,
  );
}

function withAnswers(candidate: Candidate, answers: HttpAnswer[]): Candidate[] {
  if (candidate.port) return [candidate];
  const own = answers.filter(({ service }) => service === candidate.name);
  const [first, ...others] = prefer(own, ({ isPage }) => isPage);
  return first ? [{ ...candidate, port: others.length === 0 ? first.port : undefined }] : [];
}

export interface Guess {
  target?: WebTarget;
  /** Ports to ask once the containers run, where the files do not settle it. */
  questions: WebTarget[];
  /** Those between which it could not choose. */
  tied: WebTarget[];
}

/** Picks the service that the others serve. `answers` are those to the `questions` of an earlier guess. */
export function guessTarget(model: Model, app: string, imagePorts: ImagePorts, answers?: HttpAnswer[]): Guess {
  const all = candidatesOf(model, imagePorts);
  const candidates = answers ? all.flatMap((each) => withAnswers(each, answers)) : all;
  const leading = frontRunners(candidates, model, app);
  const [first, ...others] = leading;
  if (first?.port && others.length === 0)
    return { target: { service: first.name, port: first.port }, questions: [], tied: [] };
  const unknown = answers || leading.every(({ port }) => port) ? [] : all.filter(({ port }) => !port);
  return {
    questions: unknown.flatMap(({ name, ports }) => ports.map((port) => ({ service: name, port }))),
    tied: leading.flatMap(({ name, port }) => (port ? { service: name, port } : [])),
  };
}
