import { createHash } from 'node:crypto';
import { DavitError } from '../errors/failure.js';
import type { Connection } from './connection.js';

const MOST_PAGES = 200;
const MANIFESTS = [
  'application/vnd.oci.image.index.v1+json',
  'application/vnd.docker.distribution.manifest.list.v2+json',
  'application/vnd.oci.image.manifest.v1+json',
  'application/vnd.docker.distribution.manifest.v2+json',
].join(', ');
const DIGEST = /^sha256:[\da-f]{64}$/;

interface Platform {
  os?: string;
  architecture?: string;
  variant?: string;
}

interface Manifest {
  manifests?: { digest: string; platform?: Platform }[];
  config?: { digest: string };
}

export interface ImageFacts {
  /** Such as `linux/arm64/v8`. */
  platforms: string[];
  /** When it was built, if it says so. */
  created?: number;
}

function nameOf({ os, architecture, variant }: Platform): string {
  return [os, architecture, variant].filter(Boolean).join('/');
}

/** One repository of a registry, through the OCI distribution API. */
export class Repository {
  private readonly connection: Connection;
  private readonly path: string;

  constructor(connection: Connection, path: string) {
    this.connection = connection;
    this.path = path;
  }

  async tags(): Promise<string[]> {
    const { connection, path } = this;
    let tags: string[] = [];
    let next: string | undefined = 'tags/list?n=1000';
    for (let page = 0; next; page++) {
      if (page === MOST_PAGES) throw new DavitError(`${path} has over ${MOST_PAGES} pages of tags. Update it by hand.`);
      const answer = await connection.ask('GET', path, next, 'application/json');
      if (!answer) throw new DavitError(`${connection.host} has no repository ${path}. Check the image’s name.`);
      tags = tags.concat(connection.parse<{ tags?: string[] | null }>(answer).tags ?? []);
      next = /<([^>]+)>\s*;\s*rel="?next/.exec(answer.headers.get('link') ?? '')?.[1];
    }
    // They end up in a file in git.
    return tags.filter((tag) => /^\w[\w.-]{0,127}$/.test(tag));
  }

  /** Docker Hub counts a GET of a manifest as a pull, and a HEAD as nothing. */
  async digestOf(tag: string): Promise<string | undefined> {
    const head = await this.connection.ask('HEAD', this.path, `manifests/${tag}`, MANIFESTS);
    const digest = head?.headers.get('docker-content-digest') ?? '';
    if (!head || DIGEST.test(digest)) return digest || undefined;
    const answer = await this.connection.ask('GET', this.path, `manifests/${tag}`, MANIFESTS);
    return answer && `sha256:${createHash('sha256').update(answer.body).digest('hex')}`;
  }

  /** An index names its platforms. The time is in an image's config, which costs a pull more, so it is read on demand. */
  async describe(digest: string, withTime: boolean): Promise<ImageFacts> {
    const manifest = await this.read<Manifest>('manifests', digest);
    // Attestations are listed as the platform unknown/unknown.
    const listed = manifest?.manifests?.filter(({ platform }) => platform && platform.os !== 'unknown');
    const image = listed?.[0] && withTime ? await this.read<Manifest>('manifests', listed[0].digest) : manifest;
    const config = image?.config && (await this.read<Platform & { created?: string }>('blobs', image.config.digest));
    const platforms = listed?.map(({ platform = {} }) => platform) ?? (config ? [config] : []);
    return { platforms: platforms.map(nameOf), created: Date.parse(config?.created ?? '') || undefined };
  }

  private async read<T>(kind: 'manifests' | 'blobs', digest: string): Promise<T | undefined> {
    if (!DIGEST.test(digest)) return undefined;
    const accept = kind === 'blobs' ? '*/*' : MANIFESTS;
    const answer = await this.connection.ask('GET', this.path, `${kind}/${digest}`, accept);
    return answer && this.connection.parse<T>(answer);
  }
}
