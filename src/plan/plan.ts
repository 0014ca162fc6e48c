import { randomBytes } from 'node:crypto';
import { replicasOf } from '../compose/model.js';
import type { Chore } from '../config/schema/chores.js';
import { mask } from '../errors/mask.js';
import { namesTwoKindsOfDay } from '../formats/cron.js';
import type { Seen } from '../host/observe.js';
import { type AppRecord, containersOf, RECORD_FORMAT } from '../host/record.js';
import { unique } from '../lists.js';
import { digest } from '../names/digest.js';
import { unless } from '../server/answers.js';
import type { FileSwap } from '../server/files.js';
import type { Difference } from './difference.js';
import { type Comparison, compare } from './difference.js';
import type { Images } from './images/image.js';
import { containersInTheWay } from './nested-mounts.js';
import type { Revision } from './revision.js';
import { type Routing, routeApp } from './routing.js';
import { describeServices } from './services.js';
import type { SiteRequest } from './site-choice.js';

/** Everything that a release will do, worked out before any of it is done. */
export interface Plan extends Difference {
  revision: Revision;
  images: Images;
  routing: Routing;
  before?: AppRecord;
  /** Services that get new containers have none listed yet, and no lane has its slot. */
  next: AppRecord;
  /** The containers of its project, and those of the live release, which an adoption leaves in another. */
  seen: Seen[];
  swap: FileSwap;
}

export function newAttempt(): string {
  return randomBytes(6).toString('hex');
}

async function lacksVolume({ host }: Revision, services: AppRecord['services']): Promise<boolean> {
  const uses = Object.values(services).flatMap(({ uses, names }) => (names.length > 0 ? uses : []));
  const volumes = unique(uses.flatMap((use) => /^volume:(.+)/.exec(use)?.[1] ?? []));
  return (await Promise.all(volumes.map((name) => unless(host.server.docker.getVolume(name).inspect())))).includes(
    undefined,
  );
}

function eitherDayJobs(jobs: Chore[], earlier?: AppRecord): string[] | undefined {
  const isStoredWithBoth = ({ name, schedule }: Chore): boolean =>
    !earlier?.eitherDayJobs?.includes(name) &&
    !!earlier?.settings.jobs?.some((old) => old.name === name && old.schedule === schedule);
  const names = jobs
    .filter((job) => namesTwoKindsOfDay(job.schedule ?? '') && !isStoredWithBoth(job))
    .map(({ name }) => name);
  return names.length > 0 ? names : undefined;
}

export interface PlanRequest extends Pick<Comparison, 'holdAll' | 'restart'>, SiteRequest {
  revision: Revision;
  images: Images;
  swap: FileSwap;
  attempt: string;
  /** Every container on the server. */
  everything: Seen[];
  routesToTasks: boolean;
  rollsBackUnasked: boolean;
}

export async function makePlan(request: PlanRequest): Promise<Plan> {
  const { revision, images, swap, attempt, everything, before, restores: skipJobs, holdAll, routesToTasks } = request;
  const { model, target, tree, project, layout } = revision;
  const routing = await routeApp(revision, images, routesToTasks, request);
  const services = describeServices(revision, images, routing.lanes);
  const seen = everything.filter(
    (container) => container.project === model.name || containersOf(before).includes(container.id),
  );
  const rerunJobs = before && Object.values(services).some(({ job }) => job) && (await lacksVolume(revision, services));
  const inTheWay = await containersInTheWay(revision, swap, everything, request.rollsBackUnasked);
  const difference = compare({
    model,
    services,
    before,
    seen,
    skipJobs,
    rerunJobs,
    holdAll,
    inTheWay,
    restart: request.restart,
  });
  for (const [name, service] of Object.entries(services)) {
    const last = before?.services[name];
    service.restartedIn = request.restart?.includes(name) ? attempt : last?.restartedIn;
    if (last && !difference.replaced.has(name))
      Object.assign(service, {
        fingerprint: last.fingerprint,
        imageId: last.imageId,
        containers: last.containers,
        anonymous: last.anonymous,
        daemon: last.daemon,
        failed: last.failed,
      });
  }
  const { sites: _written, discover: _discover, ...settings } = project.settings;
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
    siteChoice: routing.choice,
    statics: Object.fromEntries([...routing.statics].map(([link, { id }]) => [link, id])),
    ports: Object.values(model.services).flatMap((service) =>
      replicasOf(service) > 0 && service.network_mode !== 'host' ? (service.ports ?? []) : [],
    ),
    settings: { ...settings, metrics: routing.metrics },
    eitherDayJobs: eitherDayJobs(settings.jobs ?? [], before ?? request.former),
    secrets: unique(variables.filter(([, value]) => value && mask(value) !== value).map(([name]) => name)),
    kept: before?.kept ?? [],
  };
  return { ...difference, revision, images, routing, before, next, seen, swap };
}

/** Whether anything would be different afterwards, other than which containers happen to run. */
export function isNewVersion({ before, next, swap }: Plan): boolean {
  const version = ({ services, sites, statics, settings }: AppRecord): string =>
    digest([Object.entries(services).map(([name, { fingerprint }]) => [name, fingerprint]), sites, statics, settings]);
  return (
    !before ||
    version(before) !== version(next) ||
    swap.changes.some(({ from, to }) => from?.oid !== to?.oid || from?.mode !== to?.mode)
  );
}
