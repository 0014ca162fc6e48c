import type { Hook, Port } from '../compose/model.js';
import type { AppSettings } from '../config/schema/app.js';
import { DavitError } from '../errors/failure.js';
import type { Section, Site, Slot } from '../proxy/site.js';
import type { FileSwap, Manifest } from '../server/files.js';
import type { Server } from '../server/server.js';

export const RECORD_FORMAT = 1;

export interface ServiceRecord {
  /** Changes when the service needs new containers. */
  fingerprint: string;
  /** As the Compose file names it; empty for one that davit built. */
  image: string;
  imageId: string;
  containers: string[];
  /** What they are called once their predecessors are gone. */
  names: string[];
  job: boolean;
  /** It was seen to serve, so even a clean exit means that it is down. */
  daemon?: boolean;
  /** Why it cannot run twice. */
  hold?: string;
  /** Its name in the proxy, if the proxy reaches it. */
  lane?: string;
  slot?: Slot;
  /** Ports that it says it listens on. */
  listens: number[];
  /** Published ports and writable mounts. */
  uses: string[];
  /** Volumes with no name in the Compose file, by mount point, for each replica. */
  anonymous: Record<string, string>[];
  restart: string;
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
  /** Versions of static sites, by the link that serves them. */
  statics: Record<string, string>;
  ports: Port[];
  settings: Omit<AppSettings, 'sites'>;
  /** Names of variables that hold secrets. */
  secrets: string[];
  /** Newest first. */
  kept: KeptRelease[];
  stopped?: boolean;
  removed?: boolean;
  /** After a rollback or removal: the branch head that is not to be deployed again unasked. */
  pinnedOver?: string;
  /** Until then, a new container that crashes rolls the release back. `restarts` has each one's count when it was ready. */
  watch?: { until: number; restarts: Record<string, number> };
}

/** Written before a release touches anything, and removed once it is finished or undone. */
export interface Journal {
  app: string;
  attempt: string;
  /** Containers from before the release, as they were. `stops` marks those that it stops before it is live. */
  before: { id: string; name: string; service: string; running: boolean; restart: string; stops: boolean }[];
  swap: FileSwap;
  sites: Site[];
  /** Where each lane is heading. */
  slots: Record<string, Slot>;
  /** Lanes that change slot. */
  flipped: string[];
  /** Services that the proxy will reach in another way, or not at all. */
  rerouted: string[];
}

export function sectionOf(record: AppRecord): Section {
  return { name: record.app, sites: record.removed ? [] : record.sites, stopped: record.stopped };
}

export function slotsOf(record: AppRecord | undefined): Map<string, Slot> {
  return new Map(
    Object.values(record?.services ?? {}).flatMap(({ lane, slot }) => (lane && slot ? [[lane, slot]] : [])),
  );
}

export function containersOf(record: AppRecord | undefined): string[] {
  return Object.values(record?.services ?? {}).flatMap((service) => service.containers);
}

/** The files under `<root>/state`. Each is one line of JSON, so that one `cat` reads them all. */
export class Records {
  private readonly server: Server;

  constructor(server: Server) {
    this.server = server;
  }

  /** Every app's record, removed ones included, and the journals of releases that are under way or were cut off. */
  async read(): Promise<{ records: AppRecord[]; journals: Journal[] }> {
    const script = 'cat "$1"/*/app.json "$1"/*/journal.json 2>/dev/null || [ ! -d "$1" ] || ls "$1" >/dev/null';
    const lines = (await this.server.sh(script, [this.server.path('state')])).toString().split('\n').filter(Boolean);
    const entries = lines.map((line) => this.parse<AppRecord | Journal>(line));
    const records = entries.filter((entry) => 'format' in entry);
    const newer = records.find((record) => record.format > RECORD_FORMAT);
    if (newer) throw new DavitError(`${this.path(newer.app, 'app.json')} was written by a newer davit. Upgrade davit.`);
    return { records, journals: entries.filter((entry) => 'swap' in entry) };
  }

  /** The apps that are deployed here. */
  async all(): Promise<AppRecord[]> {
    return (await this.read()).records.filter((record) => !record.removed);
  }

  save(record: AppRecord): Promise<void> {
    return this.write(record.app, 'app.json', record);
  }

  /** Manifests are named after their attempt, so the record alone decides which one counts. */
  async manifest(record: AppRecord | undefined): Promise<Manifest> {
    if (!record) return {};
    const text = await this.server.sh('[ ! -e "$1" ] || cat "$1"', [
      this.path(record.app, `files-${record.attempt}.json`),
    ]);
    return text.length > 0 ? this.parse(text.toString()) : {};
  }

  async begin(journal: Journal, manifest: Manifest): Promise<void> {
    await Promise.all([
      this.write(journal.app, `files-${journal.attempt}.json`, manifest),
      this.write(journal.app, 'journal.json', journal),
    ]);
  }

  /** Clears away everything but the record and the manifest of the attempt that is live. */
  async end(app: string, liveAttempt = ''): Promise<void> {
    const script =
      'cd "$1"; rm -f journal.json; for each in files-* work-*; do [ "$each" = "files-$2.json" ] || rm -rf "$each"; done';
    await this.server.sh(script, [this.path(app), liveAttempt]);
  }

  /** Clears away what a release staged and never began. */
  async tidy(app: string): Promise<void> {
    await this.server.sh('[ -e "$1/journal.json" ] || { rm -rf "$1"/work-*; rmdir "$1" 2>/dev/null || :; }', [
      this.path(app),
    ]);
  }

  path(app: string, ...parts: string[]): string {
    return this.server.path('state', app, ...parts);
  }

  private write(app: string, name: string, value: object): Promise<void> {
    return this.server.writeFile(this.path(app, name), `${JSON.stringify(value)}\n`);
  }

  private parse<T>(line: string): T {
    try {
      return JSON.parse(line);
    } catch {
      const app = /"app":"([\w-]+)"/.exec(line)?.[1] ?? '<app>';
      throw new DavitError(
        `A file in ${this.path(app)} on ${this.server.profile.name} is damaged. Move it away, then run \`davit adopt ${app}\`.`,
      );
    }
  }
}
