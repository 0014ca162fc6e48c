import pLimit from 'p-limit';
import { causeOf } from '../../errors/cause.js';
import { registryDigests } from '../../host/images/image-origin.js';
import type { AppRecord } from '../../host/record.js';
import { loginFor } from '../../registry/logins.js';
import { HUB, referenceOf } from '../../registry/reference.js';
import type { Server } from '../../server/server.js';
import { withDeadline } from '../../server/waiting.js';
import type { Store } from '../../store/store.js';
import type { ImageCheck } from '../model.js';

/** Docker Hub may count each question as a pull, and limits those. */
const HUB_ANSWER_KEPT_MS = 6 * 36e5;
const FACT = 'hub-digests';

type HubAnswers = Record<string, { digest: string; at: number }>;

/** Asks one server's engine whether the tags that its apps run have moved. Each tag is asked about once. */
export class ImageProbe {
  private readonly server: Server;
  private readonly store: Store;
  private readonly timeoutMs: number;
  private readonly limit = pLimit(8);
  private readonly checks = new Map<string, Promise<ImageCheck[]>>();

  constructor(server: Server, store: Store, timeoutMs: number) {
    this.server = server;
    this.store = store;
    this.timeoutMs = timeoutMs;
  }

  async of(record: AppRecord): Promise<ImageCheck[]> {
    const tagged = Object.values(record.services).filter(({ image }) => image && !image.includes('@'));
    const checks = tagged.map(({ image, imageId }) => {
      const check = this.checks.get(image + imageId) ?? this.limit(() => this.check(image, imageId));
      this.checks.set(image + imageId, check);
      return check;
    });
    return (await Promise.all(new Set(checks))).flat();
  }

  private async check(image: string, id: string): Promise<ImageCheck[]> {
    try {
      const known = await withDeadline(registryDigests(this.server, image, id), this.timeoutMs, 'The engine');
      // It was loaded or built here, so no registry has a say.
      if (known.length === 0) return [];
      const digest = referenceOf(image).host === HUB ? await this.hubDigest(image, id) : await this.digest(image);
      return [{ image, newer: !known.includes(digest) }];
    } catch (error) {
      return [{ image, newer: null, error: causeOf(error).replace(/^\(HTTP code \d+\) [^-]*- /, '') }];
    }
  }

  private async digest(image: string): Promise<string> {
    const options = { authconfig: await loginFor(referenceOf(image).host) };
    const asking = this.server.docker.getImage(image).distribution(options);
    return (await withDeadline(asking, this.timeoutMs, 'The registry')).Descriptor.digest;
  }

  private async hubDigest(image: string, id: string): Promise<string> {
    const recent = (): HubAnswers =>
      Object.fromEntries(
        Object.entries(this.store.fact<HubAnswers>(FACT) ?? {}).filter(
          ([, { at }]) => Date.now() - at < HUB_ANSWER_KEPT_MS,
        ),
      );
    const key = `${image} ${id}`;
    const answer = recent()[key] ?? { digest: await this.digest(image), at: Date.now() };
    this.store.setFact(FACT, { ...recent(), [key]: answer });
    return answer.digest;
  }
}
