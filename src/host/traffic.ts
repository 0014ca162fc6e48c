import { toMs } from '../formats/duration.js';
import { unique } from '../lists.js';
import { blendSites, dialAddresses, type Site, SLOTS, type Slot, upstreamsOf } from '../proxy/site.js';
import { StaticFiles } from '../proxy/static-files.js';
import type { Progress } from '../store/progress.js';
import type { Host } from './host.js';
import type { Journal } from './journal.js';
import { headingOf } from './journal.js';
import { type AppRecord, sectionOf, slotsOf } from './record.js';

export function staticFilesOf({ server, proxy }: Host, app: string): StaticFiles {
  return new StaticFiles(server, proxy.control, app);
}

/** Sends new requests where the record says. Each part does nothing if that is so already. */
export async function route(host: Host, record: AppRecord): Promise<void> {
  await Promise.all([host.proxy.control.flip(slotsOf(record)), staticFilesOf(host, record.app).link(record.statics)]);
  await host.proxy.publish(sectionOf(record));
}

export function drainLimit(settings: AppRecord['settings'] | undefined, holding: boolean): number {
  return toMs(settings?.drain_timeout ?? (holding ? '10s' : '30s'));
}

/** What the proxy dials for these slots. */
export function addressesOf(sites: Site[], slots: [string, Slot][]): string[] {
  return unique(
    slots.flatMap(([lane, slot]) =>
      upstreamsOf(sites, slot)
        .filter((each) => each.lane === lane)
        .flatMap((each) => dialAddresses(each, slot)),
    ),
  );
}

/** Lets the requests in flight to these slots finish, for a bounded time. */
export async function drain(
  { proxy }: Host,
  sites: Site[],
  slots: [string, Slot][],
  ms: number,
  progress: Progress,
): Promise<void> {
  if (await proxy.control.drain(addressesOf(sites, slots), ms)) return;
  progress.warn(
    `Requests were still open after ${ms / 1000} s, and are cut. Streams reconnect; for long uploads raise x-davit.drain_timeout.`,
  );
}

export function bothSlots(lanes: string[]): [string, Slot][] {
  return lanes.flatMap((lane) => SLOTS.map((slot): [string, Slot] => [lane, slot]));
}

/** Has the proxy describe each slot by the release that is in it, for as long as requests may go to either. */
export function routeBothSlots({ proxy }: Host, record: AppRecord, journal: Journal): Promise<void> {
  const section = sectionOf(record);
  return proxy.publish({ ...section, sites: blendSites(section.sites, journal.sites, headingOf(journal)) });
}
