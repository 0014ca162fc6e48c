import type { UpdateSettings } from '../config/schema/updates.js';
import { DavitError } from '../errors/failure.js';
import { mask } from '../errors/mask.js';
import { toMs } from '../formats/duration.js';
import { unique } from '../lists.js';
import { HUB, type Reference, referenceOf } from '../registry/reference.js';
import type { Catalog } from './catalog.js';
import type { ImageUpdate, UpdateFindings } from './model.js';
import { runsOn } from './platforms.js';
import { type Policy, policyFor } from './policy.js';
import { type Step, stepsFrom, versionOf } from './versions.js';

/** Each tag that is looked at may count as a pull. */
const MOST_TAGS_TRIED = 25;

/** A service that runs an image from a registry. */
export interface ImageUse {
  service: string;
  image: string;
  /** What it must run on. */
  platforms: string[];
  /** By which the registry knows the image that runs. None if it does not run yet. */
  digests: string[];
}

export interface Search {
  catalog: Catalog;
  settings: UpdateSettings;
  rejected: ImageUpdate[];
}

interface Member extends ImageUse {
  reference: Reference;
  policy: Policy;
}

function repoOf({ host, path }: Reference): string {
  return `${host}/${path}`;
}

/** Services with one version move together. Docker's official images are separate projects, so theirs is chance. */
function groupsOf(members: Member[]): Member[][] {
  const groups = new Map<string, Member[]>();
  for (const member of members) {
    const { reference, policy, service } = member;
    const version = policy.allows('patch') ? versionOf(reference.tag)?.number : undefined;
    const isOfficial = reference.host === HUB && reference.path.startsWith('library/');
    const key = version ? `${version} ${isOfficial ? reference.path : ''}` : service;
    groups.set(key, [...(groups.get(key) ?? []), member]);
  }
  return [...groups.values()];
}

function wasRejected({ reference }: Member, to: string, { rejected }: Search): boolean {
  return rejected.some((each) => each.to === to && repoOf(referenceOf(each.image)) === repoOf(reference));
}

/** Whether the image is old enough, and runs on the member's servers. */
async function isFit(member: Member, digest: string, { catalog, settings }: Search): Promise<boolean> {
  const minAge = toMs(settings.min_age);
  const { platforms, since } = await catalog.offer(member.reference, digest, minAge > 0);
  const runs = member.platforms.every((server) => platforms.some((offered) => runsOn(offered, server)));
  return runs && (minAge === 0 || Date.now() - since >= minAge);
}

async function stepsOf(member: Member, search: Search): Promise<Step[]> {
  const { reference, policy } = member;
  if (!policy.allows('patch') || !versionOf(reference.tag)) return [];
  const steps = stepsFrom(reference.tag, await search.catalog.tags(reference), policy.majorParts);
  return steps.filter(({ tag, level }) => policy.allows(level) && !wasRejected(member, tag, search));
}

async function take(member: Member, { tag, level }: Step, search: Search): Promise<ImageUpdate | undefined> {
  const { service, image, reference } = member;
  const digest = await search.catalog.digestOf(reference, tag);
  if (!digest || !(await isFit(member, digest, search))) return undefined;
  const name = image.replace(/@.*/, '').slice(0, -reference.tag.length);
  const next_image = name + tag + (reference.digest ? `@${digest}` : '');
  return { service, image, from: reference.tag, to: tag, level, next_image };
}

/** The newest version that every member of the group can take. */
async function newVersion(group: Member[], search: Search): Promise<ImageUpdate[] | undefined> {
  const offered = await Promise.all(group.map((member) => stepsOf(member, search)));
  const byNumber = offered.map((steps) => new Map(steps.map((step) => [versionOf(step.tag)?.number, step])));
  const common = [...(byNumber[0]?.keys() ?? [])].filter((number) => byNumber.every((steps) => steps.has(number)));
  for (const number of common.slice(0, MOST_TAGS_TRIED)) {
    const updates: ImageUpdate[] = [];
    for (const [index, member] of group.entries()) {
      const update = await take(member, byNumber[index]?.get(number) as Step, search);
      if (!update) break;
      updates.push(update);
    }
    if (updates.length === group.length) return updates;
  }
  return undefined;
}

async function newDigest(member: Member, search: Search): Promise<ImageUpdate[]> {
  const { service, image, reference } = member;
  const present = reference.digest ? [reference.digest] : member.digests;
  const digest = present.length > 0 ? await search.catalog.digestOf(reference, reference.tag) : undefined;
  if (!digest || present.includes(digest)) return [];
  const [from, to] = [`${reference.tag}@${present[0]}`, `${reference.tag}@${digest}`];
  if (wasRejected(member, to, search) || !(await isFit(member, digest, search))) return [];
  return [{ service, image, from, to, level: 'digest', next_image: image.replace(/@.*/, `@${digest}`) }];
}

async function findFor(group: Member[], search: Search): Promise<UpdateFindings> {
  try {
    const versions = await newVersion(group, search);
    const available = versions ?? (await Promise.all(group.map((member) => newDigest(member, search)))).flat();
    return { available, errors: [] };
  } catch (error) {
    if (!(error instanceof DavitError)) throw error;
    const images = unique(group.map(({ image }) => image));
    return { available: [], errors: images.map((image) => ({ image, error: mask(error.message) })) };
  }
}

/** The best step for each of an app's images. A registry that cannot be asked costs only its own. */
export async function findUpdates(uses: ImageUse[], search: Search): Promise<UpdateFindings> {
  const members = uses.flatMap((use): Member[] => {
    const reference = referenceOf(use.image);
    const policy = policyFor(use.service, reference, search.settings);
    return policy.allows('digest') ? [{ ...use, reference, policy }] : [];
  });
  const found = await Promise.all(groupsOf(members).map((group) => findFor(group, search)));
  return { available: found.flatMap(({ available }) => available), errors: found.flatMap(({ errors }) => errors) };
}
