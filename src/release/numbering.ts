import type { KeptRelease } from '../host/record.js';
import { digest } from '../names/digest.js';
import { isNewVersion, type Plan } from '../plan/plan.js';
import type { Release } from '../store/releases.js';
import type { ReleaseRequest } from './request.js';

/** Gives the next record its number, and its place among the releases that can be gone back to. */
export function numberRelease(
  plan: Plan,
  release: Release,
  { restore, pinnedOver }: ReleaseRequest,
  keep: number,
): void {
  const { before, next } = plan;
  const isNew = !restore && isNewVersion(plan);
  Object.assign(next, {
    release: release.number,
    message: release.message,
    pinnedOver,
    origin: isNew ? release.number : (restore?.number ?? next.origin),
  });
  if (!isNew) return;
  const images = Object.fromEntries(Object.entries(next.services).map(([name, { imageId }]) => [name, imageId]));
  const kept = {
    number: release.number,
    commit: next.commit,
    message: next.message,
    at: next.deployedAt,
    parent: before?.origin,
    images,
    statics: Object.values(next.statics),
  };
  // What was live stays within reach, however many releases lie between.
  const repeats = (other: KeptRelease): boolean =>
    other.number !== kept.parent && other.commit === kept.commit && digest(other.images) === digest(images);
  const earlier = next.kept
    .filter((other) => !repeats(other))
    .toSorted((a, b) => Number(b.number === kept.parent) - Number(a.number === kept.parent))
    .slice(0, keep - 1);
  next.kept = [kept, ...earlier.sort((a, b) => b.number - a.number)];
}
