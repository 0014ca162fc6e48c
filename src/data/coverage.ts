import type { DataSettings } from '../config/schema/data.js';
import { DavitError, messageOf, Outage } from '../errors/failure.js';
import type { DataMount } from '../host/checkpoints.js';
import { observe } from '../host/observe.js';
import { unique } from '../lists.js';
import { isWithin } from '../names/path.js';
import type { Plan } from '../plan/plan.js';
import { unless } from '../server/answers.js';
import { Copier } from './copier.js';
import { helperImageFault } from './helper.js';
import { LAYERS } from './layers.js';
import { type AppPlace, type Omission, otherWriter, sortOut, type Writable } from './mounts.js';
import type { DataSource } from './put-back.js';
import { type ContainersOf, outsideWriter, type Scope } from './scope.js';
import { existingMounts, type Survey, surveyMounts } from './survey.js';

export interface CoverageRequest {
  containersOf: ContainersOf;
  replacement?: DataSource;
  /** For `davit plan`, which pulls and writes nothing. */
  looksOnly?: boolean;
  signal?: AbortSignal;
}

/** What a release's checkpoints hold. */
export interface Coverage {
  survey: Survey;
  omitted: Omission[];
  /** Covered, and put back only when someone asks. */
  notUndone: Omission[];
  /** The mounts that a replacement is written to. All of them that exist are covered, whatever their size. */
  replaced: DataMount[];
  /** Why none can be made. */
  fault?: string;
  copier?: Copier;
}

/** What is excluded or mounted on its own today was not so when the copy was made, and must not be deleted for lack of it. */
function replaceable(source: DataSource, scope: Scope, place: AppPlace, exclude: string[]): ReturnType<typeof sortOut> {
  const own = source.mounts.map(({ type, source: path }) => ({ type, source: path, target: '' }));
  const { mounts: today } = sortOut([...own, ...scope.writables], place, exclude);
  const pairs = source.mounts.map((mount) => [mount, today.find((each) => each.source === mount.source)] as const);
  return {
    mounts: pairs.flatMap(([mount, now]) => (now ? { ...mount, skip: unique([...mount.skip, ...now.skip]) } : [])),
    omitted: pairs.flatMap(([{ name }, now]) => (now ? [] : { name, why: 'x-davit.data.exclude lists it' })),
  };
}

/** A restricted release may swap a mount inside its own for a link. As a part of the outer one, it goes back all the same. */
function outermost(writables: Writable[]): Writable[] {
  const isInside = (inner: Writable, outer: Writable): boolean =>
    outer.type === 'bind' && inner.source !== outer.source && isWithin(inner.source, outer.source);
  return writables.filter((inner) => !writables.some((outer) => isInside(inner, outer)));
}

async function look(
  coverage: Coverage,
  { revision, next }: Plan,
  mounts: DataMount[],
  limit: string | undefined,
  request: CoverageRequest,
): Promise<void> {
  const { server } = revision.host;
  const { looksOnly, signal } = request;
  if (looksOnly && !(await unless(server.docker.getImage(server.profile.backups.image).inspect()))) {
    coverage.survey = { ...coverage.survey, covered: mounts, bytes: Number.NaN };
    return;
  }
  coverage.fault = await helperImageFault(server);
  if (coverage.fault || mounts.length === 0) return;
  coverage.copier = await Copier.open(server, next.app, { mounts, looksOnly, signal }, LAYERS);
  coverage.survey = await surveyMounts(coverage.copier, mounts, limit);
  const large = coverage.survey.large.map(({ name }) => ({ name, why: `it is over max_checkpoint, ${limit}` }));
  coverage.omitted.push(...coverage.survey.omitted, ...large);
}

export async function findCoverage(
  plan: Plan,
  scope: Scope,
  settings: DataSettings,
  request: CoverageRequest,
): Promise<Coverage> {
  const { revision, next } = plan;
  const { server, profile } = revision.host;
  const { replacement, containersOf } = request;
  const place = { root: profile.root, folder: next.folder, project: next.project };
  const sorted = replacement
    ? replaceable(replacement, scope, place, settings.exclude)
    : sortOut(revision.project.request.trusted ? scope.writables : outermost(scope.writables), place, settings.exclude);
  const [everything, existing] = await Promise.all([observe(server), existingMounts(server, sorted.mounts)]);
  // A stack that is being adopted may still go by another name.
  const others = everything.filter(({ id }) => !plan.seen.some((own) => own.id === id));
  const sharedOnes = sorted.mounts.flatMap((mount) => {
    const other = otherWriter(mount, others, place);
    return other ? { name: mount.name, why: `${other} mounts it too` } : [];
  });
  const isOwn = ({ name }: Omission | DataMount): boolean => !sharedOnes.some((each) => each.name === name);
  const coverage: Coverage = {
    survey: { covered: [], large: [], omitted: [], bytes: 0 },
    omitted: [...scope.elsewhere, ...sorted.omitted, ...sharedOnes],
    notUndone: [],
    replaced: [],
  };
  const mounts = existing.filter(isOwn);
  try {
    if (mounts.length > 0 || replacement)
      await look(coverage, plan, mounts, replacement ? undefined : settings.max_checkpoint, request);
  } catch (error) {
    await coverage.copier?.helper.close();
    if (!(error instanceof DavitError) || error instanceof Outage) throw error;
    coverage.fault = messageOf(error).replace(/\.$/, '');
  }
  if (replacement) {
    coverage.replaced = sorted.mounts.filter(({ name }) => !coverage.omitted.some((each) => each.name === name));
    return coverage;
  }
  coverage.notUndone = coverage.survey.covered.flatMap((mount) => {
    const why = outsideWriter(mount, scope, plan, containersOf, others);
    return why ? { name: mount.name, why } : [];
  });
  return coverage;
}
