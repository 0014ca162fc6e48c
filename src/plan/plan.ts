import { randomBytes } from 'node:crypto';
import { mountedPaths, replicasOf } from '../compose/model.js';
import { mask } from '../errors/mask.js';
import type { Seen } from '../host/observe.js';
import { type AppRecord, RECORD_FORMAT, type ServiceRecord } from '../host/record.js';
import { unique } from '../lists.js';
import { digest } from '../names/digest.js';
import { isWithin } from '../names/path.js';
import { otherSlot, type Site, upstreamsOf } from '../proxy/site.js';
import { type Plan, plan, stoppedEarly } from '../runtime/compose/steps/order.js';
import { unless } from '../server/answers.js';
import { absentFiles, diffManifests, type FileSwap } from '../server/files.js';
import type { Images } from './images.js';
import type { Draft } from './revision.js';
import { type Routing, routeApp } from './routing.js';
import { type Comparison, compare, describeServices } from './services.js';

/** Everything that a release will do, worked out before any of it is done. */
export interface Proposal {
  draft: Draft;
  images: Images;
  routing: Routing;
  before?: AppRecord;
  /** Services that get new containers have none listed yet. */
  next: AppRecord;
  seen: Seen[];
  plan: Plan;
  swap: FileSwap;
}

export function newAttempt(): string {
  return randomBytes(6).toString('hex');
}

/** The files to write and remove. A mounted one that went missing is put back, or Docker would make a folder there. */
export async function proposeSwap(
  { host, target, layout, model, manifest, live }: Draft,
  attempt: string,
): Promise<FileSwap> {
  const mounted = Object.values(model.services).flatMap((service) => mountedPaths(service, model));
  const under = (mount: string): string[] =>
    Object.keys(manifest).filter((path) => live[path] && isWithin(path, mount));
  const expected = mounted.filter((mount) => under(mount).length > 0);
  const absent = (expected.length > 0 ? await absentFiles(host.server, expected) : []).flatMap(under);
  // Another app may still mount what this one no longer does.
  const own = Object.entries(live).filter(
    ([path]) => manifest[path] || isWithin(path, layout.folder) || !isWithin(path, layout.shared),
  );
  return {
    work: host.records.path(target.app, `work-${attempt}`),
    aside: host.server.path('saved', target.app, new Date().toISOString().replace(/[:.]/g, '-')),
    changes: diffManifests(Object.fromEntries(own), manifest, absent, [layout.folder, layout.copies, layout.shared]),
  };
}

/** Whether the proxy would talk to a lane in another way, on another port for instance. */
export function laneDiffers(lane: string | undefined, before: Site[], next: Site[]): boolean {
  const manner = (sites: Site[]): string =>
    digest(
      upstreamsOf(sites, 'blue')
        .filter((each) => each.lane === lane)
        .map((each) => ({ ...each, service: '' })),
    );
  return manner(before) !== manner(next);
}

/** Requests that are waiting for a slot are answered only if the new containers take that same slot. */
function pickSlot(
  name: string,
  service: ServiceRecord,
  sites: Site[],
  steps: Plan,
  before?: AppRecord,
): ServiceRecord['slot'] {
  if (!service.lane) return undefined;
  const last = Object.values(before?.services ?? {}).find(({ lane }) => lane === service.lane);
  if (!last?.slot) return 'blue';
  if (!steps.replaced.includes(name)) return last.slot;
  const serving = steps.leaving.some(
    ({ id, running }) => running && last.containers.includes(id) && !stoppedEarly(steps).includes(id),
  );
  return serving || laneDiffers(service.lane, before?.sites ?? [], sites) ? otherSlot(last.slot) : last.slot;
}

async function lacksVolume({ host }: Draft, services: AppRecord['services']): Promise<boolean> {
  if (host.profile.orchestrator === 'swarm') return false;
  const uses = Object.values(services).flatMap(({ uses, names }) => (names.length > 0 ? uses : []));
  const volumes = unique(uses.flatMap((use) => /^volume:(.+)/.exec(use)?.[1] ?? []));
  return (await Promise.all(volumes.map((name) => unless(host.server.docker.getVolume(name).inspect())))).includes(
    undefined,
  );
}

export interface ProposalRequest extends Pick<Comparison, 'skipJobs' | 'holdAll' | 'before'> {
  draft: Draft;
  images: Images;
  swap: FileSwap;
  attempt: string;
  /** Every container on the server. */
  everything: Seen[];
}

export async function propose({
  draft,
  images,
  swap,
  attempt,
  everything,
  before,
  skipJobs,
  holdAll,
}: ProposalRequest): Promise<Proposal> {
  const { model, target, tree, project, layout } = draft;
  const routing = await routeApp(draft, images, before);
  const services = describeServices(draft, images, routing.lanes);
  const seen = everything.filter((container) => container.project === model.name);
  const rerunJobs = before && Object.values(services).some(({ job }) => job) && (await lacksVolume(draft, services));
  const steps = plan(compare({ model, services, before, seen, skipJobs, rerunJobs, holdAll }));
  for (const [name, service] of Object.entries(services)) {
    const last = before?.services[name];
    service.slot = pickSlot(name, service, routing.sites, steps, before);
    if (last && !steps.replaced.includes(name))
      Object.assign(service, {
        fingerprint: last.fingerprint,
        imageId: last.imageId,
        containers: last.containers,
        anonymous: last.anonymous,
        daemon: last.daemon,
      });
  }
  const { sites: _written, ...settings } = project.settings;
  const variables = Object.values(model.services).flatMap((service) => Object.entries(service.environment ?? {}));
  const next: AppRecord = {
    format: RECORD_FORMAT,
    app: target.app,
    project: model.name,
    folder: layout.folder,
    source: { repo: target.repo, branch: target.branch, folder: target.folder, previewOf: target.previewOf },
    attempt,
    release: before?.release ?? 0,
    origin: before?.origin ?? 0,
    commit: tree.commit,
    message: before?.message ?? '',
    deployedAt: Date.now(),
    services,
    sites: routing.sites,
    statics: Object.fromEntries([...routing.statics].map(([link, { id }]) => [link, id])),
    ports: Object.values(model.services).flatMap((service) =>
      replicasOf(service) > 0 && service.network_mode !== 'host' ? (service.ports ?? []) : [],
    ),
    settings: { ...settings, metrics: routing.metrics },
    secrets: unique(variables.filter(([, value]) => value && mask(value) !== value).map(([name]) => name)),
    kept: before?.kept ?? [],
  };
  return { draft, images, routing, before, next, seen, plan: steps, swap };
}

/** Whether anything would be different afterwards, other than which containers happen to run. */
export function isNewVersion({ before, next, swap }: Proposal): boolean {
  const version = ({ services, sites, statics, settings }: AppRecord): string =>
    digest([Object.entries(services).map(([name, { fingerprint }]) => [name, fingerprint]), sites, statics, settings]);
  return (
    !before ||
    version(before) !== version(next) ||
    swap.changes.some(({ from, to }) => from?.oid !== to?.oid || from?.mode !== to?.mode)
  );
}
