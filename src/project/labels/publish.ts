import { isJob, networkOwner, replicasOf } from '../../compose/model.js';
import { check } from '../../config/check.js';
import { siteSchema } from '../../config/schema/site.js';
import type { Project } from '../project.js';
import type { Findings, LabelRoute } from './findings.js';
import { grouped } from './label.js';
import { covers, overlap, type Place } from './place.js';
import { Clash, siteOf, type WrittenSite, withAliases } from './site.js';

const MAX_ROUTES = 500;

function routeFault({ target: { service }, options }: LabelRoute, { model, request }: Project): string | undefined {
  if (isJob(service, model) || replicasOf(model.services[service] ?? {}) === 0)
    return `${service} does not keep running`;
  const mode = model.services[networkOwner(service, model)]?.network_mode ?? '';
  if (/^(none$|container:)/.test(mode)) return `the proxy cannot reach ${service} in network_mode ${mode}`;
  const trustedOnly = (options.snippet && 'snippet') || (options.forward_auth?.url && 'forward_auth.url');
  if (trustedOnly && !request.trusted) return `it needs ${trustedOnly}, which is not allowed in a restricted repo`;
  return undefined;
}

/** Whether the route would answer requests that are meant for `place`, were that gone. */
function takesFrom(route: LabelRoute, place: Place): boolean {
  const liesBelow = place.host === route.host && covers(route.path, place.path);
  return liesBelow || (overlap(place, route) && place.priority >= route.priority);
}

/** Why a route that is sound in itself cannot stay, given the services that are kept back. */
function knockOn(
  route: LabelRoute,
  live: LabelRoute[],
  withheld: Set<string>,
  findings: Findings,
  app: string,
): string | undefined {
  if (withheld.has(route.target.service)) return `it leads to ${route.target.service}, which is not published`;
  const rival = findings.wanted.find((place) => withheld.has(place.service) && takesFrom(route, place));
  if (rival) return `on ${route.host} it would get the requests for ${rival.service}, which is not published`;
  const portal = route.options.forward_auth?.app === app && (route.options.forward_auth.service ?? app);
  return portal && !live.some(({ target }) => target.service === portal)
    ? `its login portal, ${portal}, has no site`
    : undefined;
}

function sitesOf(live: LabelRoute[], findings: Findings): WrittenSite[] {
  return [...grouped(live, ({ host }) => host)].flatMap(([host, routes]) => {
    try {
      const site = siteOf(host, routes);
      const mistake = check(siteSchema, site).mistakes[0]?.message;
      if (mistake) throw new Clash(`a site cannot take it (${mistake.replace(/\.$/, '')})`);
      return site;
    } catch (error) {
      if (!(error instanceof Clash)) throw error;
      for (const [first] of grouped(routes, ({ label }) => label.service).values())
        if (first) findings.refuse(first.label, `on ${host}, ${error.message}`);
      return [];
    }
  });
}

/** The sites of the services that nothing speaks against. Keeping one back may keep back another, so this goes in rounds. */
export function publishable(findings: Findings, project: Project): WrittenSite[] {
  const tooMany = findings.wanted.length > MAX_ROUTES && `the app’s labels ask for over ${MAX_ROUTES} routes`;
  for (const route of findings.routes) {
    const fault = tooMany || routeFault(route, project);
    if (fault) findings.refuse(route.label, fault);
  }
  for (;;) {
    const before = findings.refusals.length;
    const withheld = new Set(findings.refusals.map(({ label }) => label.service));
    const live = findings.routes.filter(({ label }) => !withheld.has(label.service));
    for (const route of live) {
      const fault = knockOn(route, live, withheld, findings, project.request.app);
      if (fault) findings.refuse(route.label, fault);
    }
    const sites = findings.refusals.length === before ? sitesOf(live, findings) : [];
    if (findings.refusals.length === before) return withAliases(sites);
  }
}
