import { join } from 'node:path';
import pLimit from 'p-limit';
import type { Config } from '../config/load.js';
import type { Profile } from '../config/profiles.js';
import type { TlsSettings } from '../config/schema/provisioning.js';
import { directoryOf } from '../config/tls.js';
import { type DnsRecord, toRecord } from '../dns/provider.js';
import { pauseAfter } from '../errors/back-off.js';
import { messageOf } from '../errors/failure.js';
import { mask } from '../errors/mask.js';
import { toMs } from '../formats/duration.js';
import { readTextFile } from '../formats/text.js';
import { unique } from '../lists.js';
import { digest } from '../names/digest.js';
import { coversHost } from '../names/host.js';
import type { Store } from '../store/store.js';
import type { Authority } from './acme.js';
import { type Bundle, readCaRoot, toBundle, writeKeyFile } from './bundle.js';
import { challengeNameOf, clearChallenges, showChallenges } from './challenge.js';
import { type RenewalAdvice, renewalIdOf, withWindow } from './renewal-info.js';

// Let's Encrypt allows five failed validations an hour.
const HOUR_MS = 3_600_000;
const RETRIES = { firstMs: 4 * 60_000, longestMs: 6 * HOUR_MS };
/** Let's Encrypt's longest limit lasts a week. */
const LONGEST_ASKED_MS = 7 * 24 * HOUR_MS;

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
      if (signal?.aborted || now < (earlier?.retryAt ?? 0)) return false;
      await this.refreshAdvice(now, signal);
      if (!this.isDue(now)) return false;
      const fact = `wildcard-failure:${this.profile.name}`;
      try {
        writeKeyFile(this.path(`${this.profile.name}.pem`), (await this.order(signal)).pem);
        this.store.setFact(fact, undefined);
        // A CA that wants every certificate renewed at once gets no order at each check.
        this.saveAdvice({ ...this.advice(), askAt: now + HOUR_MS });
        return true;
      } catch (error) {
        if (signal?.aborted) return false;
        const count = (earlier?.count ?? 0) + 1;
        const asked = Math.min(LONGEST_ASKED_MS, Number(Object(error).waitMs ?? 0));
        const retryAt = now + Math.max(asked, pauseAfter(count - 1, RETRIES));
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
    const twoThirds = current.notBefore + ((current.notAfter - current.notBefore) * 2) / 3;
    return now >= Math.min(twoThirds, this.advice().renewAt ?? Infinity);
  }

  /** What is known of the current certificate. */
  private advice(): RenewalAdvice {
    const current = this.current();
    const id = (current && renewalIdOf(current)) ?? '';
    const stored = this.store.fact<RenewalAdvice>(`renewal:${this.profile.name}`);
    return stored?.id === id ? stored : { id, askAt: 0 };
  }

  private saveAdvice(advice: RenewalAdvice): void {
    this.store.setFact(`renewal:${this.profile.name}`, advice);
  }

  /** A CA that is going to revoke a certificate says so only here. */
  private async refreshAdvice(now: number, signal?: AbortSignal): Promise<void> {
    const advice = this.advice();
    if (!advice.id || now < advice.askAt) return;
    const { askForWindow } = await import('./acme.js');
    const ask = async (): ReturnType<typeof askForWindow> => askForWindow(this.authority(signal), advice.id);
    // A ca_root that cannot be read is reported elsewhere.
    const { window, waitMs } = await ask().catch(() => ({ window: undefined, waitMs: 0 }));
    const pause = Math.min(Math.max(waitMs || RETRIES.longestMs, 60_000), 24 * HOUR_MS);
    if (!signal?.aborted) this.saveAdvice({ ...withWindow(advice, window), askAt: now + pause });
  }

  private authority(signal?: AbortSignal): Authority {
    const { tls, config } = this;
    return { directory: directoryOf(tls), caRoot: tls.ca_root && readCaRoot(config.folder, tls.ca_root), signal };
  }

  private async order(signal?: AbortSignal): Promise<Bundle> {
    const { profile, tls, names } = this;
    // A mistake in the profile should cost no order.
    const places = new Map<string, string>();
    for (const name of unique(names.map((each) => each.replace('*.', ''))))
      places.set(name, await challengeNameOf(profile, name, signal));
    const [authority, advice] = [this.authority(signal), this.advice()];
    const { newKey, obtain } = await import('./acme.js');
    const accountKey = readTextFile(this.path('account.key')) || (await newKey());
    writeKeyFile(this.path('account.key'), accountKey);
    return obtain({
      ...authority,
      email: tls.email,
      eab: tls.eab,
      replaces: advice.window && advice.id,
      accountKey,
      names,
      prove: async (challenges, validate) => {
        const records = challenges.map(({ name, value }) => toRecord(places.get(name) ?? '', 'TXT', value));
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
