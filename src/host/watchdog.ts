import { DavitError, messageOf, Outage } from '../errors/failure.js';
import { unique } from '../lists.js';
import { digest } from '../names/digest.js';
import { isWithin } from '../names/path.js';
import { shellProgram } from '../package/files.js';
import { ContainerShell } from '../server/container-shell.js';
import { endContainer, LABEL } from '../server/containers.js';
import { quote } from '../server/run.js';
import type { Server } from '../server/server.js';
import type { Progress } from '../store/progress.js';
import type { Host } from './host.js';
import { type Call, inProxy } from './watchdog-calls.js';

const BEAT_MS = 3000;
const SILENCE_SECONDS = 30;

/** What the watchdog does if davit falls silent. */
export interface Orders {
  calls: Call[];
  /** For when one of those fails. */
  otherwise: Call[];
}

export const NO_ORDERS: Orders = { calls: [], otherwise: [] };

/** The watchdog has acted, or cannot be reached and so will. What davit knew of the app is out of date. */
export class WatchdogTookOver extends Outage {}

function watchdogName({ profile }: Server, app: string): string {
  return `davit-watchdog-${digest([profile.root, app], 12)}`;
}

/** Ends the watchdog of work that was cut off, however far it is. Each of its steps can be undone or finished from the journal. */
export function endWatchdog(server: Server, app: string): Promise<void> {
  return endContainer(server, watchdogName(server, app));
}

function outermost(folders: string[]): string[] {
  return unique(folders).filter((inner) => !folders.some((outer) => outer !== inner && isWithin(inner, outer)));
}

function asScript(calls: Call[]): string {
  return calls.map(quote).join('\n');
}

/** A container on the server that ends an app's pause or hold if davit dies, hangs or loses its link. Close it when done. */
export class Watchdog {
  private readonly host: Host;
  private readonly app: string;
  private readonly progress: Progress;
  private readonly folders: string[];
  private readonly held: string[] = [];
  private shell?: Promise<ContainerShell | undefined>;
  private heartbeat?: NodeJS.Timeout;

  /** `folders` are those on the server in which its orders change files. */
  constructor(host: Host, app: string, progress: Progress, folders: string[] = []) {
    this.host = host;
    this.app = app;
    this.progress = progress;
    this.folders = folders;
  }

  /** Call it early, so that no request waits for this. Where it cannot start, the work goes on with a warning. */
  start(): void {
    this.shell ??= this.open().catch((error) => {
      this.progress.warn(
        `If davit dies during this, ${this.app} stays paused or stopped until davit is back, because its watchdog did not start: ${messageOf(error)}`,
      );
      return undefined;
    });
  }

  /** Replaces the orders, and so also makes sure that the earlier ones were not followed. */
  async order({ calls, otherwise }: Orders): Promise<void> {
    await this.tell(['leave', 'otherwise', asScript(otherwise)]);
    await this.tell(['leave', 'orders', asScript(calls)]);
  }

  /** Says which containers it has to unpause. */
  async notePaused(containers: string[]): Promise<void> {
    await this.tell([
      'leave',
      'unpause',
      asScript(containers.map((id) => ['try', 'engine', 'POST', `/containers/${id}/unpause`])),
    ]);
  }

  /** Adds lanes that it lets through at its end, whatever its orders. Those that a checkpoint has pinned stay held. */
  async noteHeld(lanes: string[]): Promise<void> {
    if (lanes.length === 0) return;
    this.start();
    this.held.push(...lanes);
    await this.tell(['leave', 'release', asScript([inProxy(this.host, ['release', ...this.held])])]);
  }

  /** Throws if it has taken over. */
  check(): Promise<void> {
    return this.tell(['beat']);
  }

  async close(): Promise<void> {
    if (!this.shell) return;
    const shell = await this.shell;
    this.shell = undefined;
    clearInterval(this.heartbeat);
    // The end of the shell would set it off. Where the server is away, it follows its orders and ends by itself.
    await endWatchdog(this.host.server, this.app).catch(() => {});
    shell?.close();
  }

  private async tell(call: Call): Promise<void> {
    const shell = await this.shell;
    const result = await shell?.run(call).catch(() => ({ code: 1 }));
    if (result && result.code !== 0)
      throw new WatchdogTookOver(
        `davit lost touch with ${this.host.profile.name} while ${this.app} stood still, so the server went on without it.`,
      );
  }

  private async open(): Promise<ContainerShell> {
    const { server, proxy, profile } = this.host;
    const [proxyContainer] = await Promise.all([proxy.inspect(), endWatchdog(server, this.app)]);
    // Orders that start a restricted app's containers check its paths first.
    const fence = this.folders.length > 0 ? await server.restrictedFolder(this.app) : undefined;
    const folders = outermost([...this.folders, ...(fence ? [fence] : [])]);
    const program = shellProgram('watchdog');
    const container = await server.docker.createContainer({
      name: watchdogName(server, this.app),
      Image: proxyContainer?.Image,
      Entrypoint: ['sh', '-c', `${shellProgram('files')}\nfor_user=1\n${program}\nwatch ${SILENCE_SECONDS}`],
      Cmd: [],
      User: '0:0',
      WorkingDir: '/',
      Healthcheck: { Test: ['NONE'] },
      Labels: { [LABEL.root]: profile.root, [LABEL.watchdog]: this.app },
      HostConfig: {
        AutoRemove: true,
        NetworkMode: 'none',
        ReadonlyRootfs: true,
        Tmpfs: { '/watch': '' },
        UsernsMode: 'host',
        SecurityOpt: ['label=disable', 'no-new-privileges'],
        Mounts: [
          { Type: 'bind', Source: server.socketOnServer, Target: '/docker.sock' },
          ...folders.map((path) => ({ Type: 'bind' as const, Source: path, Target: path })),
        ],
      },
    });
    await container.start();
    const shell = new ContainerShell(server, container.id, program, 'watchdog');
    try {
      const { code, output } = await shell.run(['attend']);
      if (code !== 0)
        throw new DavitError(
          `it cannot reach Docker at ${server.socketOnServer} (${output.trim().split('\n').at(-1)}).`,
        );
    } catch (error) {
      shell.close();
      throw error;
    }
    this.heartbeat = setInterval(() => shell.run(['beat']).catch(() => {}), BEAT_MS).unref();
    return shell;
  }
}
