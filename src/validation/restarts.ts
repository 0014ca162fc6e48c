import { declaredPorts } from '../compose/http-ports.js';
import { isJob, replicasOf } from '../compose/model.js';
import { isNeededBy } from '../compose/strategy.js';
import type { Problem } from '../errors/problem.js';
import { guessTarget } from '../project/automatic/guess.js';
import type { Project } from '../project/project.js';
import { completeSites } from '../project/sites.js';

/** What davit does not restart by itself. `served` are the services that have a site. */
export function restartWarnings({ model, at }: Project, served: string[]): Problem[] {
  return Object.entries(model.services).flatMap(([name, service]) => {
    const isSettled = service.restart || service.deploy?.restart_policy || isNeededBy(served, name, model);
    if (isSettled || isJob(name, model) || replicasOf(service) === 0) return [];
    const message = `${name} has no restart policy, so a crash or reboot can leave it down unless a site needs it. Add restart: unless-stopped.`;
    return at('warning', ['services', name], message);
  });
}

/** With no server to show the images, a service that is built and names no port is taken to speak HTTP. */
export function likelyServed(project: Project): string[] {
  const { model, settings, request } = project;
  const imagePorts = (name: string): number[] => {
    const service = model.services[name] ?? {};
    return service.build && declaredPorts(service).length === 0 ? [80] : [];
  };
  if (!settings.sites) {
    const { target, tied } = guessTarget(model, request.app, imagePorts);
    return (target ? [target] : tied).map(({ service }) => service);
  }
  const { sites } = completeSites(project, imagePorts);
  return sites.flatMap((site) => [site, ...site.routes]).flatMap(({ service }) => service ?? []);
}
