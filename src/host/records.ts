import { DavitError } from '../errors/failure.js';
import type { Manifest } from '../server/files.js';
import type { Server } from '../server/server.js';
import type { Journal } from './journal.js';
import type { AppRecord } from './record.js';
import { RECORD_FORMAT } from './record.js';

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
