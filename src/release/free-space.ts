import { pruneCheckpoints } from '../data/prune.js';
import { messageOf, Outage } from '../errors/failure.js';
import type { Host } from '../host/host.js';
import type { AppRecord } from '../host/record.js';
import type { Progress } from '../store/progress.js';

/**
 * Once a release or a removal has ended, gives back the space that nothing needs. It never throws.
 * What a failed release pulled is left for the next try, until some release succeeds.
 */
export async function freeSpace(host: Host, app: string, succeeded: boolean, progress: Progress): Promise<void> {
  const warn =
    (what: string) =>
    (error: unknown): void =>
      progress.warn(`${what}, which is tried again after the next release: ${messageOf(error)}`);
  const { pulled } = host;
  if (succeeded)
    await pulled
      .letGo(app)
      .then(() => pulled.sweep())
      .catch(warn('Unused images could not be removed'));
  // A server that is away has been reported once already, and the next try drops these holds.
  else await pulled.letGo(app).catch(() => {});
  await host.buildCache.trim().catch(warn('The build cache could not be pruned'));
}

/** Drops the checkpoints of releases that are no longer kept. It never throws. */
export async function freeCheckpoints(host: Host, record: AppRecord | undefined, progress: Progress): Promise<void> {
  if (!record) return;
  try {
    // One that is still being undone needs its checkpoint, which is the newest and so stays.
    await pruneCheckpoints(host, record.app, record);
  } catch (error) {
    if (!(error instanceof Outage)) progress.warn(`Old checkpoints stay until the next release: ${messageOf(error)}`);
  }
}
