import type { Hook, Port } from '../compose/model.js';
import type { Profile } from '../config/profiles.js';
import type { AppSettings } from '../config/schema/app.js';
import type { Chore } from '../config/schema/chores.js';
import type { Schedule } from '../formats/cron.js';
import { urlOf } from '../proxy/resolve.js';
import type { Section, Site, Slot } from '../proxy/site.js';

export const RECORD_FORMAT = 1;

export interface ServiceRecord {
  /** Changes when the service needs new containers. */
  fingerprint: string;
  /** As the Compose file names it; empty for one that davit built. */
  image: string;
  imageId: string;
  /** Of an image that davit built: the IDs of the base images that the server had, by name. */
  bases?: Record<string, string>;
  containers: string[];
  /** What they are called once their predecessors are gone. */
  names: string[];
  job: boolean;
  /** A job that is not required, whose last run failed. */
  failed?: boolean;
  /** It was seen to serve, so even a clean exit means that it is down. */
  daemon?: boolean;
  /** Why it cannot run twice. */
  hold?: string;
  /** Its name in the proxy, if the proxy reaches it. */
  lane?: string;
  slot?: Slot;
  /** On a Swarm: the site network of its tasks. With none, they are on the shared one. */
  network?: string;
  /** The names that its Compose file gives it on the proxy's networks. */
  chosenNames?: string[];
  /** Ports that it says it listens on. */
  listens: number[];
  /** Published ports and writable mounts. */
  uses: string[];
  /** Volumes with no name in the Compose file, by mount point, for each replica. */
  anonymous: Record<string, string>[];
  restart: string;
  /** The attempt that last restarted it. Swarm replaces tasks only for a change, and this is one. */
  restartedIn?: string;
  hooks?: { post_start?: Hook[]; pre_stop?: Hook[] };
}

/** A release that can be gone back to. */
export interface KeptRelease {
  number: number;
  commit: string;
  message: string;
  at: number;
  /** The release that was live before it. */
  parent?: number;
  /** Image IDs by service. */
  images: Record<string, string>;
  statics: string[];
}

/** How an app came by its sites. */
export interface SiteChoice {
  by: 'file' | 'guess' | 'labels';
  /** Why its file speaks against the automatic site that it has. */
  doubt?: string;
}

/** What runs for one app. It lives on the server, so the agent's database can be lost without harm. */
export interface AppRecord {
  format: number;
  app: string;
  project: string;
  /** On the server. */
  folder: string;
  source: { repo: string; branch: string; folder: string; previewOf?: string };
  attempt: string;
  release: number;
  /** The kept release that this one is: itself, unless it is a rollback or a repair. */
  origin: number;
  commit: string;
  message: string;
  deployedAt: number;
  /** In the order in which they start. */
  services: Record<string, ServiceRecord>;
  sites: Site[];
  /** Format 1 has none, until its live commit has been read again. */
  siteChoice?: SiteChoice;
  /** Versions of static sites, by the link that serves them. */
  statics: Record<string, string>;
  ports: Port[];
  settings: Omit<AppSettings, 'sites' | 'discover'>;
  /** Scheduled jobs that name a day of the month and a weekday, and run on either. Any other such job is from davit 0.1. */
  eitherDayJobs?: string[];
  /** Names of variables that hold secrets. */
  secrets: string[];
  /** Newest first. */
  kept: KeptRelease[];
  stopped?: boolean;
  removed?: boolean;
  /** With `removed`: its data is being brought here from this backup or profile. Nothing may start on it until it is whole. */
  arriving?: { from: string; isWhole: boolean };
  /** With `removed`: it runs on that profile now, and `sites` pass requests on to there until that time. */
  moved?: { to: string; until: number; lane: string };
  /** After a rollback or removal: the branch head that is not to be deployed again unasked. */
  pinnedOver?: string;
  /** Until then, a new container that crashes rolls the release back. `restarts` has each one's count when it was ready. */
  watch?: { until: number; restarts: Record<string, number> };
}

export function isForwarding({ moved }: AppRecord): boolean {
  return !!moved && moved.until > Date.now();
}

/** A job that was deployed to run where both kinds of day match does so until its schedule is edited. */
export function scheduleOf({ eitherDayJobs }: AppRecord, { name, schedule, timezone }: Chore): Schedule | undefined {
  return schedule ? { schedule, timezone, days: eitherDayJobs?.includes(name) ? 'either' : 'both' } : undefined;
}

export function sectionOf(record: AppRecord): Section {
  return {
    name: record.app,
    sites: record.removed && !isForwarding(record) ? [] : record.sites,
    stopped: record.stopped,
  };
}

/** What `status`, `doctor` and reports say of an automatic site that may not be meant. */
export function siteDoubtOf(record: AppRecord | undefined): string | undefined {
  const doubt = record && !record.removed && record.siteChoice?.doubt;
  return doubt ? `${record.sites[0]?.host} is open to anyone, though ${doubt}` : undefined;
}

export const SITE_DOUBT_FIX =
  'Say what is wanted in x-davit.sites: the site, with `access: private` for the LAN, or `[]` for none.';

export function slotsOf(record: AppRecord | undefined): Map<string, Slot> {
  if (record?.moved) return new Map([[record.moved.lane, 'green']]);
  return new Map(
    Object.values(record?.services ?? {}).flatMap(({ lane, slot }) => (lane && slot ? [[lane, slot]] : [])),
  );
}

export function containersOf(record: AppRecord | undefined): string[] {
  return Object.values(record?.services ?? {}).flatMap((service) => service.containers);
}

/** The IDs of the images that run, and of those that a rollback could need. */
export function imagesOf({ kept, services }: AppRecord): string[] {
  return [
    ...kept.flatMap((release) => Object.values(release.images)),
    ...Object.values(services).map(({ imageId }) => imageId),
  ];
}

export function urlsOf(record: AppRecord | undefined, profile: Profile): string[] {
  const sites = record && !record.removed ? record.sites : [];
  return sites.flatMap((site) => [site.host, ...site.aliases]).map((host) => urlOf(host, profile));
}
