import { posix } from 'node:path';
import type Docker from 'dockerode';
import { pullIfMissing } from '../compose/cli.js';
import { DavitError, DiskFull, messageOf } from '../errors/failure.js';
import type { DataMount } from '../host/checkpoints.js';
import { unique } from '../lists.js';
import { digest } from '../names/digest.js';
import { toLabel } from '../names/label.js';
import { shellProgram } from '../package/files.js';
import { statusOf } from '../server/answers.js';
import { ContainerShell, type ShellResult } from '../server/container-shell.js';
import { endContainer, LABEL, removeContainer } from '../server/containers.js';
import { escapeError, type FencedPath, fencedPaths, requireInsideFences } from '../server/fences.js';
import type { Server } from '../server/server.js';
import type { Progress } from '../store/progress.js';
import { LOCAL_PASSWORD } from './new-repository.js';

const LONGEST_MS = 24 * 3_600_000;
// The shell's end, also by a lost link, ends the container. restic sends SIGHUP to see whether a lock's process lives.
const ENDS_WITH_SHELL = 'trap "kill 1" EXIT; trap exit PIPE TERM; trap "" HUP';
// restic's progress goes to a file, which a second shell reads.
const FOLLOWED = `followed() { "$@" >/tmp/status 2>&1; code=$?; grep -v '"message_type":"status"\\|% .* packs' /tmp/status | tail -n 30; return $code; }`;
const PROGRESS_MS = 1000;
const IDLE = `trap exit TERM; trap "" HUP; sleep ${(7 * LONGEST_MS) / 1000} & wait`;

export interface HelperOptions {
  mounts: DataMount[];
  writable?: boolean;
  /** Shell functions. */
  library: string;
  /** It only looks, so it may run beside a job for the same app. */
  looksOnly?: boolean;
  /** It takes locks in the backup repository. */
  locks?: boolean;
  signal?: AbortSignal;
  /** For a repository that lies elsewhere. */
  extra?: Pick<Docker.HostConfig, 'Mounts' | 'NetworkMode'>;
}

/** Where a mount is in the helper, and so in its snapshots. */
export function placeOf({ name }: Pick<DataMount, 'name'>): string {
  return `/data/${toLabel(name, 60)}-${digest(name, 6)}`;
}

/** Why the server has no helper image, if it has none even after a pull. */
export async function helperImageFault(server: Server): Promise<string | undefined> {
  const { image } = server.profile.backups;
  const fault = await pullIfMissing(server, image);
  return (
    fault &&
    `the helper image ${image} cannot be pulled (${fault.split('\n').at(-1)}). Check backups.image in the profile`
  );
}

/** restic writes it into its locks. */
export function helperHostname({ profile }: Server): string {
  return `davit-${digest([profile.name, profile.root], 6)}`;
}

function helperName({ profile }: Server, app: string): string {
  return `davit-data-${digest([profile.root, app], 12)}`;
}

/** Ends the helper that a job which was cut off may have left at work. */
export function endHelper(server: Server, app: string): Promise<void> {
  return endContainer(server, helperName(server, app));
}

function placeOfFence(fence: string): string {
  return `/fences/${digest(fence, 6)}`;
}

function mountsFor(
  server: Server,
  { mounts, writable, looksOnly, extra }: HelperOptions,
  fenced: FencedPath[],
): Docker.MountConfig {
  const own = mounts.map((mount) => ({
    Type: mount.type,
    Source: mount.source,
    Target: placeOf(mount),
    ReadOnly: !writable,
    ...(mount.type === 'volume' && { VolumeOptions: { NoCopy: true } }),
  }));
  const store = { Type: 'bind', Source: server.path('checkpoints'), Target: '/checkpoints' };
  const fences = unique(fenced.map(({ fence }) => fence)).map((fence) => ({
    Type: 'bind',
    Source: fence,
    Target: placeOfFence(fence),
    ReadOnly: true,
  }));
  return [...own, ...fences, ...(looksOnly ? [] : [store]), ...(extra?.Mounts ?? [])] as Docker.MountConfig;
}

/** A container with restic, an app's data and its checkpoints. Data never passes through the agent. */
export class DataHelper {
  readonly server: Server;
  readonly container: string;
  private readonly shell: ContainerShell;
  private readonly signal?: AbortSignal;
  private readonly abort = (): void => this.shell.close();

  private constructor(server: Server, container: string, { library, signal }: HelperOptions) {
    this.server = server;
    this.container = container;
    this.shell = new ContainerShell(
      server,
      container,
      `${ENDS_WITH_SHELL}\n${FOLLOWED}\n${shellProgram('fence')}\n${library}`,
      'helper',
    );
    this.signal = signal;
    signal?.addEventListener('abort', this.abort);
    if (signal?.aborted) this.abort();
  }

  /** An app has one at a time. */
  static async open(server: Server, app: string, options: HelperOptions): Promise<DataHelper> {
    const binds = options.mounts.filter(({ type }) => type === 'bind');
    const paths = binds.map(({ source }) => source);
    await requireInsideFences(server, app, paths);
    const fenced = await fencedPaths(server, app, paths);
    const helper = await DataHelper.start(server, app, options, fenced);
    // A running container may have swapped a path since that check, so what was mounted is checked too.
    try {
      for (const { fence, path } of fenced) {
        const mounted = placeOf(binds[paths.indexOf(path)] as DataMount);
        const { code } = await helper.try(['is_fenced', placeOfFence(fence), posix.relative(fence, path), mounted]);
        if (code !== 0) throw escapeError({ fence, path });
      }
    } catch (error) {
      await helper.close();
      throw error;
    }
    return helper;
  }

  private static async start(
    server: Server,
    app: string,
    options: HelperOptions,
    fenced: FencedPath[],
  ): Promise<DataHelper> {
    const { profile, docker } = server;
    if (!options.looksOnly)
      await Promise.all([endHelper(server, app), server.sh('mkdir -p "$1"', [server.path('checkpoints')])]);
    try {
      const container = await docker.createContainer({
        name: options.looksOnly ? undefined : helperName(server, app),
        Image: profile.backups.image,
        Entrypoint: ['sh'],
        Cmd: ['-c', IDLE],
        User: '0:0',
        Hostname: helperHostname(server),
        Env: [
          `RESTIC_REPOSITORY=/checkpoints/${app}`,
          `RESTIC_PASSWORD=${LOCAL_PASSWORD}`,
          'RESTIC_PROGRESS_FPS=1',
          // File names are bytes, and need not be UTF-8.
          'LC_ALL=C',
        ],
        Labels: { [LABEL.root]: profile.root, [LABEL.helper]: app, ...(options.locks && { [LABEL.locking]: '' }) },
        HostConfig: {
          AutoRemove: true,
          NetworkMode: 'none',
          ...options.extra,
          Mounts: mountsFor(server, options, fenced),
          UsernsMode: 'host',
          SecurityOpt: ['label=disable', 'no-new-privileges'],
          LogConfig: { Type: 'none', Config: {} },
        },
      });
      await container.start().catch(async (error) => {
        await removeContainer(server, container.id);
        throw error;
      });
      return new DataHelper(server, container.id, options);
    } catch (error) {
      if (!statusOf(error)) throw error;
      throw new DavitError(`The helper cannot start: ${messageOf(error).replace(/^\(HTTP code \d+\) [^-]*- /, '')}`);
    }
  }

  get isOpen(): boolean {
    return !this.shell.closed;
  }

  async try(argv: string[], timeoutMs = LONGEST_MS): Promise<ShellResult> {
    return this.shell.run(argv, timeoutMs).catch((error) => {
      this.signal?.throwIfAborted();
      throw error;
    });
  }

  /** `what` begins the error. */
  async run(what: string, argv: string[]): Promise<string> {
    const { code, output } = await this.try(argv);
    if (code !== 0) throw helperFailure(what, output);
    return output;
  }

  /** Runs a command that has restic do long work, through `followed`, and shows how far it is. */
  follow(argv: string[], progress: Progress, what: string, totalBytes: number): Promise<ShellResult> {
    return progress.metered(what, totalBytes, async (advance) => {
      let watcher: ContainerShell | undefined;
      const look = async (): Promise<void> => {
        watcher ??= new ContainerShell(this.server, this.container, '', 'helper');
        const { output } = await watcher.run(['tail', '-n', '1', '/tmp/status']);
        const number = (pattern: RegExp): number | undefined => Number(pattern.exec(output)?.[1]) || undefined;
        const percent = number(/([\d.]+)% /) ?? 0;
        advance(
          number(/"bytes_(?:done|restored)":(\d+)/) ?? (percent / 100) * totalBytes,
          totalBytes || number(/"total_bytes":(\d+)/),
        );
      };
      const timer = setInterval(() => look().catch(() => {}), PROGRESS_MS);
      try {
        return await this.try(argv);
      } finally {
        clearInterval(timer);
        watcher?.close();
      }
    });
  }

  /** Like `follow`, for work that must succeed. */
  async require(argv: string[], progress: Progress, what: string, totalBytes: number): Promise<string> {
    const { code, output } = await this.follow(argv, progress, what, totalBytes);
    if (code !== 0) throw helperFailure(`${what} failed`, output);
    return output;
  }

  async close(): Promise<void> {
    this.signal?.removeEventListener('abort', this.abort);
    this.shell.close();
    // It ends by itself where the server is away.
    await removeContainer(this.server, this.container).catch(() => {});
  }
}

/** What restic prints around a cause, as it tries again or is ended. */
const AROUND_CAUSE = /^.*(?:returned error, retrying after \S+: |signal \w+ received, cleaning up.*|context canceled$)/;

/** restic's account of a failure, from its text or JSON. */
export function helperFailure(what: string, output: string): DavitError {
  const lines = output.split('\n').flatMap((printed) => {
    const line = printed.startsWith('{"') ? printed : printed.replace(AROUND_CAUSE, '');
    if (!line.startsWith('{"')) return /^\s|^\S+$|^$/.test(line) ? [] : line;
    const [, message] = /"message":("(?:[^"\\]|\\.)*")/.exec(line) ?? [];
    return message ? String(JSON.parse(message)).split('\n')[0] : [];
  });
  const said = [...new Set(lines)].slice(-3).join(' ').slice(0, 600) || output.trim().slice(-300);
  return /no space left|quota exceeded|insufficient storage/i.test(output)
    ? new DiskFull(`${what}: a disk is full. Free some space. ${said}`)
    : new DavitError(`${what}: ${said}`);
}
