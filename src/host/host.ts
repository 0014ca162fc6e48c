import { posix } from 'node:path';
import type { Config } from '../config/load.js';
import type { Profile } from '../config/profiles.js';
import { Caddy } from '../proxy/caddy.js';
import type { NetworkKind } from '../proxy/site-networks.js';
import { Server } from '../server/server.js';
import type { Claim } from './claim.js';
import { BuildCache } from './images/build-cache.js';
import { PulledImages } from './images/pulled-images.js';
import { Lease } from './lease.js';
import { Records } from './records.js';

/** What a host needs from the agent. */
export interface HostOwner {
  onNewProxy(): void;
  isRestricted(app: string): boolean;
}

/** One profile's server, with its proxy and its records. */
export class Host {
  readonly server: Server;
  readonly proxy: Caddy;
  readonly records: Records;
  readonly lease: Lease;
  readonly pulled: PulledImages;
  readonly buildCache: BuildCache;
  readonly claims = new Map<string, Claim>();

  private readonly onNewProxy: () => void;

  constructor(profile: Profile, config: Config, proxyNetwork: NetworkKind, { onNewProxy, isRestricted }: HostOwner) {
    this.onNewProxy = onNewProxy;
    this.server = new Server(profile);
    this.server.restrictedFolder = async (app) => (isRestricted(app) ? this.repoFolderOf(app) : undefined);
    this.proxy = new Caddy(this.server, config.folder, proxyNetwork);
    this.records = new Records(this.server);
    this.lease = new Lease(this.server, config.data_dir);
    this.pulled = new PulledImages(this.server, this.records);
    this.buildCache = new BuildCache(this.server);
  }

  get profile(): Profile {
    return this.server.profile;
  }

  /** Gets ready to change the server. To look at it, `server.connect()` is enough. */
  async open(): Promise<void> {
    await this.server.connect();
    await this.lease.take();
    // Its volume may be new too, and then it has no sites.
    if (await this.proxy.ensure()) this.onNewProxy();
  }

  close(): void {
    this.proxy.close();
    this.server.close();
  }

  private async repoFolderOf(app: string): Promise<string> {
    const record = (await this.records.read()).records.find((each) => each.app === app);
    const isAdopted = record && record.folder !== this.server.path('apps', app);
    return isAdopted
      ? posix.join(record.folder, posix.relative(`/${record.source.folder}`, '/'))
      : this.server.path('apps', app);
  }
}
