import { thaw } from '../data/freeze.js';
import { endHelper } from '../data/helper.js';
import type { Host } from '../host/host.js';
import type { Journal } from '../host/journal.js';
import type { AppRecord } from '../host/record.js';
import { imagesOf, isForwarding, slotsOf } from '../host/record.js';
import { dropSiteNetworks } from '../host/site-network.js';
import { route, staticFilesOf } from '../host/traffic.js';
import { endWatchdog, NO_ORDERS, type Watchdog, WatchdogTookOver } from '../host/watchdog.js';
import { unique } from '../lists.js';
import { keepOnlyImages } from '../plan/images/tags.js';
import { runtimeOf } from '../runtime/pick.js';
import type { Undoing } from '../runtime/runtime.js';
import type { Progress } from '../store/progress.js';
import { unheldWriter } from './unheld-writes.js';

// The two ways for a release to end. Both need only what is on the server, and are safe to repeat,
// so a failure and a crash are mended by the same code.

/** Drops the images and static files that no kept release has. */
export async function prune(host: Host, record: AppRecord): Promise<void> {
  const { app, kept, statics } = record;
  await Promise.all([
    keepOnlyImages(host.server, app, unique(imagesOf(record))),
    staticFilesOf(host, app).prune([...Object.entries(statics).flat(), ...kept.flatMap((release) => release.statics)]),
  ]);
}

/** For a release that is live: removes what it replaced. */
export async function finish(
  host: Host,
  journal: Journal,
  record: AppRecord,
  progress: Progress,
  earlier?: AppRecord,
): Promise<void> {
  await runtimeOf(host.profile).finish(host, journal, record, progress, earlier);
  await dropSiteNetworks(host, record.app, record);
  await host.records.end(record.app, record.attempt);
}

/** For a release that did not go live: puts back the earlier data, files, containers and routes. Says what became of the data. */
async function undo(
  host: Host,
  journal: Journal,
  record: AppRecord | undefined,
  progress: Progress,
  circumstances: Undoing,
): Promise<string | undefined> {
  // An agent that has taken over may be undoing it already.
  await host.lease.take();
  if (journal.data)
    await Promise.all([
      endHelper(host.server, journal.app),
      thaw(host.server, journal.data.project, journal.data.paused),
    ]);
  const outcome = await runtimeOf(host.profile).undo(host, journal, record, progress, circumstances);
  // A hold that lost its link to davit may still be in place.
  await host.proxy.control.open(unique([...slotsOf(record).keys(), ...Object.keys(journal.slots)]));
  if (circumstances.cutOff) await host.proxy.control.openAfterWatchdog(journal.attempt);
  if (record && (!record.removed || isForwarding(record))) await route(host, record);
  else await host.proxy.publish({ name: journal.app, sites: [] });
  await dropSiteNetworks(host, journal.app, record);
  await host.records.end(journal.app, record?.attempt);
  return outcome;
}

/** Finishes or undoes an app's work that was cut off, if there is any. It may leave another record than was there. */
export async function recover(host: Host, app: string, progress: Progress): Promise<void> {
  await endWatchdog(host.server, app);
  const { records, journals } = await host.records.read();
  const [record, journal] = [records.find((each) => each.app === app), journals.find((each) => each.app === app)];
  if (!journal) return;
  const wentLive = record?.attempt === journal.attempt;
  progress.warn(
    `A ${journal.kind ?? 'release'} of ${journal.app} was cut off. ${wentLive ? 'It was live, so it is finished now.' : 'It is undone first.'}`,
  );
  if (wentLive) {
    await route(host, record);
    await host.proxy.control.unpin(journal.attempt);
    await host.proxy.control.open(Object.keys(journal.slots));
    await host.proxy.control.openAfterWatchdog(journal.attempt);
    return finish(host, journal, record, progress);
  }
  const writer = await unheldWriter(host, journal, record);
  if (writer) {
    progress.warn(
      `${writer} has run since then, and may have written to the data without a request through the proxy.`,
    );
    await host.proxy.control.unpin(journal.attempt);
  }
  const outcome = await undo(host, journal, record, progress, { cutOff: true });
  if (outcome) progress.warn(outcome);
}

/** Undoes work that has failed, unless its watchdog has taken over. Then the server says how far it is. */
export async function giveUp(
  host: Host,
  journal: Journal,
  record: AppRecord | undefined,
  progress: Progress,
  watchdog: Watchdog,
): Promise<string | undefined> {
  try {
    await watchdog.order(NO_ORDERS);
    return await undo(host, journal, record, progress, { watchdog });
  } catch (error) {
    if (!(error instanceof WatchdogTookOver)) throw error;
    await host.lease.take();
    await recover(host, journal.app, progress);
    return undefined;
  }
}
