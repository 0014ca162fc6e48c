import { provideImages } from '../plan/images/provide.js';
import type { PlanRequest } from '../plan/plan.js';
import { newAttempt } from '../plan/plan.js';
import type { Revision } from '../plan/revision.js';
import { planSwap } from '../plan/swap.js';
import { runtimeOf } from '../runtime/pick.js';
import type { FileSwap } from '../server/files.js';
import { stageFiles } from '../server/files.js';
import { allFinished } from '../server/waiting.js';
import type { ReleaseContext, ReleaseRequest } from './request.js';

/** A revision with its images, and its files ready to be swapped in. */
export type Built = Pick<PlanRequest, 'revision' | 'attempt' | 'images' | 'swap'>;

async function stage(revision: Revision, attempt: string): Promise<FileSwap> {
  const { host, tree, decrypted } = revision;
  const swap = await planSwap(revision, attempt);
  const wanted = new Set(swap.changes.map(({ to }) => to?.oid));
  const blobs = new Map(
    [...tree.entries.values()].filter(({ oid }) => wanted.has(oid)).map((entry) => [entry.oid, entry]),
  );
  const read = tree.reader(swap.changes.flatMap(({ to }) => blobs.get(to?.oid ?? '') ?? []));
  if (swap.changes.length > 0) await stageFiles(host.server, swap, async (oid) => decrypted.get(oid) ?? read(oid));
  return swap;
}

/** Builds and pulls the images, and ships the files. Nothing that runs is touched. `ended` aborts with the release. */
export async function build(
  revision: Revision,
  { restore, pull, refresh }: ReleaseRequest,
  { progress, signal }: ReleaseContext,
  ended: AbortSignal,
): Promise<Built> {
  const attempt = newAttempt();
  revision.host.proxy.control.warmUp();
  const named = Object.values(revision.model.services).flatMap(({ image }) => image ?? []);
  await revision.host.pulled.hold(revision.target.app, named, progress);
  const meanwhile = (): Promise<void> | undefined => runtimeOf(revision.host.profile).warmUp?.(revision, ended);
  const options = { kept: restore?.images, pull, refresh, progress, signal, meanwhile };
  const [images, swap] = await allFinished([
    progress.phase('build', () => provideImages(revision, options)),
    stage(revision, attempt),
  ]);
  return { revision, attempt, images, swap };
}
