import { posix } from 'node:path';
import { declaredPorts, likelyPort } from '../compose/http-ports.js';
import { isJob, networkOwner, replicasOf } from '../compose/model.js';
import type { SiteSpec, TargetSpec } from '../config/schema/site.js';
import { snippetFault } from '../config/snippet.js';
import type { Problem } from '../errors/problem.js';
import { didYouMean } from '../errors/suggest.js';
import type { KeyPath } from '../formats/data.js';
import { isWithin } from '../names/path.js';
import type { ImagePorts } from './automatic/guess.js';
import { evidentTargets } from './automatic/guess.js';
import type { Project } from './project.js';

const FASTCGI_PORT = 9000;

function targetsOf(site: SiteSpec, index: number): [TargetSpec, KeyPath][] {
  const at = ['x-davit', 'sites', index];
  const routes = site.routes.map((route, position): [TargetSpec, KeyPath] => [route, [...at, 'routes', position]]);
  return [[site, at], ...routes];
}

/** Where in the repo a path that the Compose file names is. */
export function repoPath({ inputs, request }: Project, path: string): string {
  return request.files.realPath(posix.join(posix.dirname(inputs.roots[0] ?? ''), path).replace(/\/$/, ''));
}

export function unknownService(name: string, names: string[]): string {
  return `There is no service "${name}".${didYouMean(name, names) || ` The services are: ${names.join(', ') || 'none'}.`}`;
}

function serviceFault(name: string, target: TargetSpec, { model }: Project): string | undefined {
  const service = model.services[name];
  if (!service) return unknownService(name, Object.keys(model.services));
  if (isJob(name, model) || replicasOf(service) === 0)
    return `${name} does not keep running, so it cannot serve a site. Name another service.`;
  const mode = model.services[networkOwner(name, model)]?.network_mode ?? '';
  if (/^(none$|container:)/.test(mode))
    return `The proxy cannot reach ${name} in network_mode ${mode}. Give it a network.`;
  const weights = target.load_balancing?.weights;
  const weighted = weights || target.load_balancing?.policy === 'weighted_round_robin';
  return weighted && weights?.length !== replicasOf(service)
    ? `Give load_balancing.weights one number for each of ${name}'s ${replicasOf(service)} replicas.`
    : undefined;
}

/** The port that was probably meant, where a site names the left half of `8080:3000`. */
function containerPortFor({ service, port }: TargetSpec, { model }: Project): number | undefined {
  const candidates = Object.entries(model.services).flatMap(([name, each]) =>
    service && name !== service ? [] : [each],
  );
  if (!port || candidates.some((each) => declaredPorts(each).includes(port))) return undefined;
  return candidates.flatMap(({ ports = [] }) => ports).find(({ published }) => published === String(port))?.target;
}

function targetProblems(target: TargetSpec, at: KeyPath, project: Project): Problem[] {
  const problems: Problem[] = [];
  const fault = target.service && serviceFault(target.service, target, project);
  if (fault) problems.push(project.at('error', [...at, 'service'], fault));
  const inside = containerPortFor(target, project);
  if (inside) {
    const message = `${target.port} is the published port, and a site goes straight to the container. Use port: ${inside}.`;
    problems.push(project.at('warning', [...at, 'port'], message));
  }
  if (target.php && !(target.static && target.service)) {
    problems.push(
      project.at(
        'error',
        [...at, 'php'],
        'php needs static (the document root in the repo) and service (the FPM container).',
      ),
    );
  }
  if (target.static && target.service && !target.php) {
    problems.push(
      project.at('error', [...at, 'static'], 'Use either static or service here. For both, put one of them in routes.'),
    );
  }
  for (const [key, path] of [
    ['static', target.static?.root],
    ['upstream_tls', target.upstream_tls?.ca_file],
  ]) {
    const real = path && repoPath(project, path);
    const outside = path?.startsWith('/') || (project.request.server && real && !isWithin(real, '.'));
    if (real && (outside || !project.request.files.exists(real))) {
      problems.push(
        project.at('error', [...at, key ?? ''], `${path} is not in the repo. Commit it, or correct the path.`),
      );
    }
  }
  return problems;
}

/** What is wrong with `x-davit.sites`, as far as the files alone can tell. */
export function siteProblems(project: Project): Problem[] {
  const hosts = new Set<string>();
  return (project.settings.sites ?? []).flatMap((site, index) => {
    const problems = targetsOf(site, index).flatMap(([target, at]) => targetProblems(target, at, project));
    const report = (path: KeyPath, message: string): number =>
      problems.push(project.at('error', ['x-davit', 'sites', index, ...path], message));
    for (const host of [site.host ?? project.request.app, ...site.aliases, ...site.redirect_from]) {
      if (hosts.has(host)) report(['host'], `The host ${host} is used twice. Give each site its own.`);
      hosts.add(host);
    }
    for (const [position, route] of site.routes.entries()) {
      if (site.routes.findIndex((other) => other.path === route.path) < position)
        report(['routes', position], `${route.path} has two routes. Keep one.`);
    }
    const fault = site.snippet && snippetFault(site.snippet);
    if (fault) report(['snippet'], fault);
    return problems;
  });
}

/** The sites that the file lists, with the service and port of each filled in now that the images are known. */
export function completeSites(project: Project, imagePorts: ImagePorts): { sites: SiteSpec[]; problems: Problem[] } {
  const { model, settings } = project;
  const evident = evidentTargets(model, imagePorts);
  const sites = structuredClone(settings.sites ?? []);
  const problems: Problem[] = [];
  const names = Object.keys(model.services);
  for (const [index, site] of sites.entries()) {
    for (const [target, at] of targetsOf(site, index)) {
      const onlyRoutes = target === site && site.routes.length > 0 && !site.service && !site.port;
      if (onlyRoutes || (target.static && !target.php)) continue;
      const listening = names.filter((name) =>
        [...declaredPorts(model.services[name] ?? {}), ...imagePorts(name)].includes(target.port ?? 0),
      );
      const guesses = [names, listening, evident.map((each) => each.service)].find((list) => list.length === 1);
      target.service ??= site.service ?? guesses?.[0];
      const service = model.services[target.service ?? ''];
      const inherited = target.service === site.service ? site.port : undefined;
      target.port ??= target.php
        ? FASTCGI_PORT
        : (inherited ?? (service && likelyPort(service, imagePorts(target.service ?? ''))));
      const fault = target.service
        ? serviceFault(target.service, target, project)
        : `Say which service answers here: one of ${names.join(', ') || 'none'}.`;
      if (fault || !target.port)
        problems.push(
          project.at(
            'error',
            at,
            fault ?? `davit cannot tell which port ${target.service} listens on. Add port: to this site.`,
          ),
        );
    }
  }
  return { sites, problems };
}
