import { join } from 'node:path';
import pLimit from 'p-limit';
import type { Config } from '../config/load.js';
import type { Profile } from '../config/profiles.js';
import type { TlsSettings } from '../config/schema/provisioning.js';
import { directoryOf } from '../config/tls.js';
import type { DnsRecord } from '../dns/provider.js';
import { messageOf } from '../errors/failure.js';
import { mask } from '../errors/mask.js';
import { toMs } from '../formats/duration.js';
import { readTextFile } from '../formats/text.js';
import { unique } from '../lists.js';
import { digest } from '../names/digest.js';
import { coversHost } from '../names/host.js';
import type { Store } from '../store/store.js';
import { type Bundle, readCaRoot, toBundle, writeKeyFile } from './bundle.js';
import { challengeRecord, clearChallenges, publicZoneOf, showChallenges } from './challenge.js';

// Let's Encrypt allows five failed validations an hour.
const FIRST_PAUSE_MS = 4 * 60_000;
const LONGEST_PAUSE_MS = 6 * 3_600_000;

const oneOrderAtATime = pLimit(1);

interface Failure {
  /** Of the settings that failed. Others are tried at once. */
  settings: string;
  count: number;
  retryAt: number;
  error: string;
}

/** One profile's DNS-01 certificate, kept under the data folder. */
export class Wildcard {
  readonly names: string[];
  private readonly config: Pick<Config, 'data_dir' | 'folder'>;
  private readonly store: Store;
  private readonly profile: Profile;
  private readonly tls: TlsSettings;

  constructor(config: Pick<Config, 'data_dir' | 'folder'>, store: Store, profile: Profile, tls: TlsSettings) {
    this.config = config;
    this.store = store;
    this.profile = profile;
    this.tls = tls;
    const names = unique([profile.domain, `*.${profile.domain}`, ...tls.names]);
    // A CA refuses a name that a wildcard in the same order covers.
    this.names = names.filter(
      (name) =>
        name.startsWith('*') ||
        !coversHost(
          names.filter((each) => each !== name),
          name,
        ),
    );
  }

  /** The newest certificate from this CA. A damaged file counts as none. */
  current(): Bundle | undefined {
    try {
      const pem = readTextFile(this.path(`${this.profile.name}.pem`));
      return pem ? toBundle(pem, pem) : undefined;
    } catch {
      return undefined;
    }
  }

  /** Why the last attempt failed, if it did. */
  failure(): Failure | undefined {
    const failure = this.store.fact<Failure>(`wildcard-failure:${this.profile.name}`);
    return failure?.settings === this.settings() ? failure : undefined;
  }

  /** Gets a new certificate if one is due and no pause is running, and says whether it did. A failure keeps the old one. */
  renewIfDue(signal?: AbortSignal, now = Date.now()): Promise<boolean> {
    return oneOrderAtATime(async () => {
      // What cannot be removed now is tried again at the next check.
      await this.cleanUp().catch(() => {});
      const earlier = this.failure();
      if (signal?.aborted || !this.isDue(now) || now < (earlier?.retryAt ?? 0)) return false;
      const fact = `wildcard-failure:${this.profile.name}`;
      try {
        writeKeyFile(this.path(`${this.profile.name}.pem`), (await this.order(signal)).pem);
        this.store.setFact(fact, undefined);
        return true;
      } catch (error) {
        if (signal?.aborted) return false;
        const count = (earlier?.count ?? 0) + 1;
        const retryAt = now + Math.min(LONGEST_PAUSE_MS, FIRST_PAUSE_MS * 2 ** (count - 1));
        this.store.setFact(fact, { settings: this.settings(), count, retryAt, error: mask(messageOf(error)) });
        throw error;
      } finally {
        await this.cleanUp().catch(() => {});
      }
    });
  }

  private isDue(now: number): boolean {
    const current = this.current();
    if (!current || !this.names.every((name) => current.names.includes(name))) return true;
    return now >= current.notBefore + ((current.notAfter - current.notBefore) * 2) / 3;
  }

  private async order(signal?: AbortSignal): Promise<Bundle> {
    const { profile, tls, names } = this;
    // A mistake in the profile should cost no order.
    for (const name of names) publicZoneOf(profile, name);
    const caRoot = tls.ca_root && readCaRoot(this.config.folder, tls.ca_root);
    const { newKey, obtain } = await import('./acme.js');
    const accountKey = readTextFile(this.path('account.key')) || (await newKey());
    writeKeyFile(this.path('account.key'), accountKey);
    return obtain({
      directory: directoryOf(tls),
      email: tls.email,
      caRoot,
      accountKey,
      names,
      signal,
      prove: async (challenges, validate) => {
        const records = challenges.map(challengeRecord);
        // Noted first, so that they are removed even after a crash.
        this.store.setFact(`challenges:${profile.name}`, [...this.challenges(), ...records]);
        await showChallenges(profile, records, toMs(tls.propagation_timeout), signal);
        await validate();
      },
    });
  }

  private challenges(): DnsRecord[] {
    return this.store.fact<DnsRecord[]>(`challenges:${this.profile.name}`) ?? [];
  }

  private async cleanUp(): Promise<void> {
    if (this.challenges().length === 0) return;
    await clearChallenges(this.profile, this.challenges());
    this.store.setFact(`challenges:${this.profile.name}`, undefined);
  }

  private settings(): string {
    return digest([this.names, this.tls, this.profile.dns, this.profile.resolvers]);
  }

  /** Each CA has a folder, so that leaving staging gets a real certificate at once. */
  private path(file: string): string {
    const directory = directoryOf(this.tls);
    return join(this.config.data_dir, 'certificates', `${new URL(directory).hostname}-${digest(directory, 6)}`, file);
  }
}
