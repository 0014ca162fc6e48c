import { DavitError } from '../errors/failure.js';
import type { Manifest } from '../server/files.js';
import type { Server } from '../server/server.js';
import type { Journal } from './journal.js';
import type { AppRecord } from './record.js';
import { RECORD_FORMAT } from './record.js';
import { readStateFiles } from './state-files.js';

/** The files under `<root>/state`. */
export class Records {
  private readonly server: Server;

  constructor(server: Server) {
    this.server = server;
  }

  /** Every app's record, removed ones included, and the journals of releases that are under way or were cut off. */
  async read(): Promise<{ records: AppRecord[]; journals: Journal[] }> {
    const files = await readStateFiles(this.server, { 'app.json': 'format', 'journal.json': 'swap' });
    const named = (name: string): object[] => files.filter((file) => file.name === name).map(({ content }) => content);
    const records = named('app.json') as AppRecord[];
    const newer = records.find((record) => record.format > RECORD_FORMAT);
    if (newer) throw new DavitError(`${this.path(newer.app, 'app.json')} was written by a newer davit. Upgrade davit.`);
    return { records, journals: named('journal.json') as Journal[] };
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
    const [file] = await readStateFiles(this.server, { [`files-${record.attempt}.json`]: undefined }, record.app);
    return (file?.content ?? {}) as Manifest;
  }

  async begin(journal: Journal, manifest: Manifest): Promise<void> {
    await Promise.all([
      this.write(journal.app, `files-${journal.attempt}.json`, manifest),
      this.write(journal.app, 'journal.json', journal),
    ]);
  }

  amend(journal: Journal): Promise<void> {
    return this.write(journal.app, 'journal.json', journal);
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
}
