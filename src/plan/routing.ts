import { networkOwner, replicasOf } from '../compose/model.js';
import { loginFault } from '../config/portal.js';
import type { SiteSpec, TargetSpec } from '../config/schema/site.js';
import { DavitError } from '../errors/failure.js';
import { type Problem, refuseErrors } from '../errors/problem.js';
import type { AppRecord } from '../host/record.js';
import { digest } from '../names/digest.js';
import { toLabel } from '../names/label.js';
import { refusal } from '../project/inputs.js';
import { repoPath } from '../project/sites.js';
import { laneName, toSite, toUpstream } from '../proxy/resolve.js';
import { HOST_ALIAS, hostsOf, type Route, type Site } from '../proxy/site.js';
import { type StaticSet, staticSet } from '../proxy/static-files.js';
import type { Images } from './images/image.js';
import type { Revision } from './revision.js';
import type { ChosenSites, SiteRequest } from './site-choice.js';
import { chooseSites } from './site-choice.js';

/** How the proxy reaches an app. */
export interface Routing extends Omit<ChosenSites, 'sites'> {
  sites: Site[];
  /** By service. */
  lanes: Map<string, string>;
  /** By the link that serves them. */
  statics: Map<string, StaticSet>;
  metrics: AppRecord['settings']['metrics'];
}

/** A service keeps its lane. One that was only renamed takes over its predecessor's, so held requests find it. */
function pickLane(
  service: string,
  place: { host: string; path?: string },
  revision: Revision,
  lanes: Map<string, string>,
  before?: AppRecord,
): string {
  const earlier = before?.sites
    .find(({ host }) => host.split('.')[0] === place.host.split('.')[0])
    ?.routes.find(({ path }) => path === place.path)?.upstreams?.blue;
  const orphaned = earlier?.service && !revision.model.services[earlier.service] ? earlier.lane : undefined;
  const inherited =
    before?.services[service]?.lane ?? ([...lanes.values()].includes(orphaned ?? '') ? undefined : orphaned);
  const usual = laneName(revision.target.app, service);
  const taken = Object.values(before?.services ?? {}).some(({ lane }) => lane === usual);
  return (
    lanes.get(service) ?? inherited ?? (taken ? laneName(revision.target.app, `${service} ${before?.attempt}`) : usual)
  );
}

function previewSite(site: SiteSpec, index: number, app: string): SiteSpec {
  const host = index === 0 ? app : `${toLabel(site.host?.split('.')[0] ?? String(index), 20)}-${app}`;
  return { ...site, host: host.length > 63 ? toLabel(host) : host, aliases: [], redirect_from: [] };
}

function foreignHosts({ project, host }: Revision, sites: Site[]): Problem[] {
  const { domain } = host.profile;
  return sites.flatMap((site, index) =>
    hostsOf([site])
      .filter((name) => !project.request.trusted && !name.endsWith(`.${domain}`))
      .map((name) => project.at('error', ['x-davit', 'sites', index], refusal(`The host ${name}, outside ${domain},`))),
  );
}

export async function routeApp(
  revision: Revision,
  images: Images,
  routesToTasks: boolean,
  request: SiteRequest,
): Promise<Routing> {
  const { before } = request;
  const { project, model, tree, target, host } = revision;
  const chosen = chooseSites(revision, (service) => images.get(service)?.ports ?? [], request);
  const routing: Routing = { ...chosen, sites: [], lanes: new Map(), statics: new Map(), metrics: [] };
  const laneOf = (service: string, place: { host: string; path?: string }): string => {
    routing.lanes.set(service, pickLane(service, place, revision, routing.lanes, before));
    return routing.lanes.get(service) as string;
  };

  const toRoute = async (
    spec: TargetSpec & Pick<Route, 'path' | 'strip_prefix'>,
    siteHost: string,
  ): Promise<Route[]> => {
    const { path, strip_prefix, service, port, php, upstream_tls } = spec;
    const route: Route = { path, strip_prefix };
    if (spec.static) {
      route.static = { ...spec.static, link: `${target.app}/live-${digest([siteHost, path], 8)}` };
      routing.statics.set(
        route.static.link,
        staticSet(tree, repoPath(project, spec.static.root), [...project.inputs.texts.keys()]),
      );
    }
    if (service && port) {
      const address = model.services[networkOwner(service, model)]?.network_mode === 'host' ? HOST_ALIAS : undefined;
      const place = {
        service,
        port,
        php,
        address,
        lane: laneOf(service, { host: siteHost, path }),
        replicas: replicasOf(model.services[service] ?? {}),
        ...(routesToTasks ? { replicas: 1, tasks: true } : {}),
      };
      const pem = upstream_tls?.ca_file && (await tree.read(repoPath(project, upstream_tls.ca_file)))?.toString();
      const upstream = toUpstream(spec, place, pem);
      route.upstreams = { blue: upstream, green: upstream };
    }
    return route.static || route.upstreams ? [route] : [];
  };

  for (const [index, written] of chosen.sites.entries()) {
    const spec = target.previewOf ? previewSite(written, index, target.app) : written;
    const name = spec.host ?? target.app;
    const fault = spec.portal && loginFault([name, ...spec.aliases], host.profile);
    if (fault) throw new DavitError(fault);
    const routes: Route[] = [];
    for (const each of [spec, ...spec.routes]) routes.push(...(await toRoute(each, name)));
    routing.sites.push(toSite(spec, name, routes, host.profile));
  }
  const names = Object.keys(model.services);
  const problems = foreignHosts(revision, routing.sites);
  for (const [index, entry] of project.settings.metrics.entries()) {
    const service = entry.service ?? [...routing.lanes.keys()][0] ?? (names.length === 1 ? names[0] : undefined);
    if (service && model.services[service]) {
      laneOf(service, { host: '' });
      routing.metrics.push({ ...entry, service });
    } else
      problems.push(
        project.at(
          'error',
          ['x-davit', 'metrics', index],
          `Say which service has these metrics: one of ${names.join(', ')}.`,
        ),
      );
  }
  refuseErrors(problems);
  return routing;
}
