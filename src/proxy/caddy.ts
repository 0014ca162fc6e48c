import { createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import type Docker from 'dockerode';
import pLimit from 'p-limit';
import { isAllInternal, tlsOf } from '../config/tls.js';
import { DavitError, messageOf, Outage } from '../errors/failure.js';
import { unique } from '../lists.js';
import { coversHost } from '../names/host.js';
import { unless } from '../server/answers.js';
import { execIn, inspect } from '../server/containers.js';
import type { Server } from '../server/server.js';
import { pollUntil } from '../server/waiting.js';
import { joinCaddyfile, type ProxyFacts, Renderer, type Sections, splitCaddyfile } from './caddyfile/render.js';
import {
  createProxy,
  ensureNetworks,
  fallBack,
  insideAddresses,
  isAsConfigured,
  replaceProxy,
  startProxy,
} from './container.js';
import { ProxyControl } from './control.js';
import { proxyNames } from './names.js';
import { PROXY_PATH, type Section } from './site.js';
import type { NetworkKind } from './site-networks.js';
import { joinSiteNetworks } from './site-networks.js';
import { makeRoomBesideZombies } from './tasks.js';

const NEXT = `${PROXY_PATH.caddyfile}.next`;
const CHECK_TASKS_MS = 600_000;

interface Batch {
  changes: Sections;
  done: Promise<void>;
}

/** The Caddy of one server, and its Caddyfile. The file in the volume is always one that Caddy has loaded. */
export class Caddy {
  private readonly server: Server;
  private readonly configFolder: string;
  readonly networkKind: NetworkKind;
  private readonly exclusive = pLimit(1);
  private session?: { startedAt: string; control: ProxyControl };
  private facts: ProxyFacts & { container?: string } = { gateways: [], modules: [] };
  private tasksCheckedAt = 0;
  private batch?: Batch;
  private accepted?: string;
  private lastRead?: { text: string; sum: string };

  constructor(server: Server, configFolder: string, networkKind: NetworkKind) {
    this.networkKind = networkKind;
    this.server = server;
    this.configFolder = configFolder;
  }

  get control(): ProxyControl {
    if (!this.session) throw new Outage(`The proxy on ${this.server.profile.name} is not running.`);
    return this.session.control;
  }

  /** A new one each time, so that edits to templates are picked up. */
  renderer(): Renderer {
    return new Renderer(this.server.profile, this.facts, this.configFolder);
  }

  inspect(): Promise<Docker.ContainerInspectInfo | undefined> {
    return inspect(this.server, proxyNames(this.server.profile).container);
  }

  /** Makes `control` usable if the proxy runs, and returns it as the engine describes it. */
  async reach(): Promise<Docker.ContainerInspectInfo | undefined> {
    const info = await this.inspect();
    if (!info?.State.Running || info.State.Restarting || info.State.Paused) return undefined;
    if (this.session?.startedAt !== info.State.StartedAt) {
      this.close();
      this.session = { startedAt: info.State.StartedAt, control: new ProxyControl(this.server, info.Id) };
    }
    return info;
  }

  /** Connects to the proxy if it runs, learns what rendering needs, and changes nothing. */
  async attach(): Promise<boolean> {
    const info = await this.reach();
    if (!info) return false;
    if (this.facts.container !== info.Id) {
      const modules = (await this.control.run(['caddy', 'list-modules'])).split('\n').map((line) => line.trim());
      this.facts = { ...this.facts, container: info.Id, modules };
    }
    this.facts.gateways = insideAddresses(info, this.server.profile);
    return true;
  }

  /** Makes sure that the proxy runs, and says whether it had to be made. */
  ensure(): Promise<boolean> {
    return this.exclusive(async () => {
      await this.checkTasks();
      if (await this.attach()) return false;
      await ensureNetworks(this.server, this.networkKind);
      await fallBack(this.server);
      const info = await this.inspect();
      if (info?.State.Paused) await this.server.docker.getContainer(info.Id).unpause();
      if (info) await joinSiteNetworks(this.server, info.Id);
      if (info) await startProxy(this.server, info.Id);
      else
        await createProxy(
          this.server,
          new Renderer({ ...this.server.profile, portal: undefined }, this.facts).global(),
        );
      await this.attach();
      return !info;
    });
  }

  /** Moves to the profile's image and ports if they changed. Run it while nothing else uses the proxy. */
  async upgrade(announce: (message: string) => void): Promise<void> {
    const info = await this.inspect();
    if (!info || isAsConfigured(info, this.server.profile)) return;
    announce("The proxy's image or ports changed. Replacing it; sites pause for a moment.");
    try {
      await replaceProxy(this.server, info.Id);
    } catch (error) {
      throw new DavitError(`The new proxy failed, so the earlier one serves on. ${messageOf(error)}`);
    } finally {
      await this.attach();
    }
  }

  /** With many sites, a checksum comes out of the container much sooner than the file. */
  async live(): Promise<string> {
    const known = this.lastRead;
    if (known && (await this.control.run(['md5sum', PROXY_PATH.caddyfile])).startsWith(known.sum)) return known.text;
    const text = await this.control.run(['cat', PROXY_PATH.caddyfile]);
    this.lastRead = { text, sum: createHash('md5').update(text).digest('hex') };
    return text;
  }

  /** Has the server's own Caddy check the file as it would be with this section. */
  check(section: Section): Promise<void> {
    const changes = new Map([[section.name, this.renderer().section(section)]]);
    return this.exclusive(async () => {
      const live = await this.live();
      const next = this.withChanges(live, changes);
      if (next !== live) await this.validate(next);
    });
  }

  /** Makes this section live. Sections that arrive while a reload is under way share the next one. */
  async publish(section: Section): Promise<void> {
    const text = this.renderer().section(section);
    const own = new Map([[section.name, text]]);
    const apply = async (changes: Sections): Promise<void> => this.load(this.withChanges(await this.live(), changes));
    const changes: Sections = new Map();
    this.batch ??= {
      changes,
      done: this.exclusive(() => {
        this.batch = undefined;
        return apply(changes);
      }),
    };
    const { batch } = this;
    batch.changes.set(section.name, text);
    // If the batch fails, each app finds out alone whether it was the cause.
    await batch.done.catch((error) =>
      batch.changes.size > 1 ? this.exclusive(() => apply(own)) : Promise.reject(error),
    );
  }

  /**
   * Renders everything anew. A section that no longer renders or loads keeps its live text, and is reported.
   * So do the sections in `unknown`, silently.
   */
  publishAll(sections: Section[], force = false, unknown: string[] = []): Promise<string[]> {
    return this.exclusive(async () => {
      const renderer = this.renderer();
      const live = splitCaddyfile(await this.live());
      const base: Sections = new Map([
        ['', renderer.global()],
        ...[...sections.map(({ name }) => name), ...unknown].map((name): [string, string] => [
          name,
          live.get(name) ?? '',
        ]),
      ]);
      const changes: Sections = new Map();
      const faults: string[] = [];
      const attempt = async (name: string, step: () => unknown): Promise<void> => {
        try {
          await step();
        } catch (error) {
          if (error instanceof Outage) throw error;
          changes.delete(name);
          faults.push(`${name}: ${messageOf(error)}`);
        }
      };
      for (const section of sections)
        await attempt(section.name, () => changes.set(section.name, renderer.section(section)));
      const loadAll = (): Promise<void> => this.load(joinCaddyfile(new Map([...base, ...changes])), force);
      await loadAll().catch(async () => {
        await this.validate(joinCaddyfile(base));
        for (const [name, text] of changes) {
          if (text !== base.get(name))
            await attempt(name, () => this.validate(joinCaddyfile(new Map([...base, [name, text]]))));
        }
        await loadAll();
      });
      return faults;
    });
  }

  /** Has Caddy drop its idle connections to upstreams, which a reload does. */
  reconnect(): Promise<void> {
    return this.exclusive(async () => this.load(await this.live(), true));
  }

  /** Caddy issues its internal certificates in the background; a site is live only once it has one. */
  async waitForCertificates(hosts: string[]): Promise<void> {
    const tls = tlsOf(this.server.profile);
    if (!tls || !isAllInternal(tls)) return;
    const files = hosts
      .filter((host) => !coversHost(tls.on_demand, host))
      .map((host) => `/data/caddy/certificates/local/${host}/${host}.json`);
    if (files.length > 0) await pollUntil(async () => (await this.control.try(['ls', ...files])).code === 0, 5000);
  }

  /** Writes a file in the proxy's volume, readable by Caddy alone. */
  async writeFile(path: string, content: string): Promise<void> {
    const script = 'umask 077; mkdir -p "${1%/*}"; cat >"$1.part"; [ $(wc -c <"$1.part") -eq "$2" ]; mv "$1.part" "$1"';
    const argv = ['sh', '-ec', script, 'sh', path, String(Buffer.byteLength(content))];
    const { code, output } = await execIn(this.server, this.control.container, argv, {
      input: Readable.from([content]),
    });
    if (code !== 0) throw new Outage(`Cannot write ${path} in the proxy: ${output}`);
  }

  close(): void {
    this.session?.control.close();
  }

  private async checkTasks(): Promise<void> {
    if (Date.now() - this.tasksCheckedAt < CHECK_TASKS_MS) return;
    const info = await this.inspect();
    // An engine that cannot count or limit tasks has no limit to raise.
    if (info?.State.Running) await unless(makeRoomBesideZombies(this.server, info), [400, 404, 409, 500]);
    this.tasksCheckedAt = Date.now();
  }

  private withChanges(live: string, changes: Sections): string {
    return joinCaddyfile(new Map([...splitCaddyfile(live), ...changes]));
  }

  private async caddy(args: string[]): Promise<void> {
    const { code, output } = await this.control.try(['caddy', ...args, '--config', NEXT, '--adapter', 'caddyfile']);
    if (code === 0) return;
    const last = output.trim().split('\n').at(-1) ?? '';
    const cause = /^Error: (.*)/ms.exec(output)?.[1] ?? /"msg":"(.*)"\}$/.exec(last)?.[1] ?? last;
    throw new DavitError(`Caddy refuses the site: ${cause.replaceAll(NEXT, 'Caddyfile').trim()}`);
  }

  private async validate(caddyfile: string): Promise<void> {
    if (this.accepted === caddyfile) return;
    this.accepted = undefined;
    await this.writeFile(NEXT, caddyfile);
    await this.caddy(['validate']);
    this.accepted = caddyfile;
  }

  private async load(caddyfile: string, force = false): Promise<void> {
    const live = await this.live();
    // A leftover file means that a reload was cut off, and Caddy may be running what it held.
    const unsure = (await this.control.try(['test', '-e', `${NEXT}.loading`])).code === 0;
    if (live === caddyfile && !force && !unsure) return;
    await this.validate(caddyfile);
    this.accepted = undefined;
    await this.control.run(['touch', `${NEXT}.loading`]);
    // A reload closes idle connections, and resets one whose client is just sending. Held requests are not idle.
    const release = await this.control.hold(
      unique([...live.matchAll(/try_files (\S+)\.hold$/gm)].map(([, lane = '']) => lane)),
    );
    try {
      await this.control.gather();
      await this.caddy(['reload', ...(force ? ['--force'] : [])]);
    } finally {
      await release();
    }
    await this.control.run(['sh', '-ec', 'sync "$1"; mv "$1" "$2"; rm "$1.loading"', 'sh', NEXT, PROXY_PATH.caddyfile]);
    await this.control.disperse();
  }
}
