import { posix } from 'node:path';
import type { Readable } from 'node:stream';
import type { Profile } from '../config/profiles.js';
import { codeOf, DavitError, messageOf, Outage } from '../errors/failure.js';
import { Docker } from './dockerode.js';
import { type Link, localLink } from './link.js';
import { quote, type RunOptions, TimedOut } from './run.js';
import { SshLink } from './ssh-link.js';

/** Longer than any stop or quiet pull; work that can take longer polls, or has its own limit. */
const ENGINE_SILENCE_MS = 15 * 60_000;

/** One Docker host, local or over SSH. Nothing above this class knows which. */
export class Server {
  profile: Profile;
  readonly link: Link;
  /** For a restricted app: the folder of its repo's files, outside the root if it was adopted. None for a trusted one. */
  restrictedFolder: (app: string) => Promise<string | undefined> = async () => undefined;
  private engine?: { socket: string; docker: Docker };
  private homeFolder?: string;

  constructor(profile: Profile) {
    this.profile = profile;
    this.link = profile.docker.startsWith('ssh://') ? new SshLink(profile) : localLink(profile.docker);
  }

  /** Makes sure that the engine answers. Call it before each piece of work. */
  async connect(): Promise<void> {
    const socket = await this.link.open();
    if (this.engine?.socket !== socket) {
      this.engine = {
        socket,
        docker: new Docker({ socketPath: socket, host: undefined, protocol: 'http', timeout: ENGINE_SILENCE_MS }),
      };
    }
    try {
      await this.docker.answersWithin(5000);
    } catch (error) {
      // The next try logs in anew, which is when a user's new group counts.
      if (!(error instanceof TimedOut)) this.link.close();
      const fix =
        codeOf(error) === 'EACCES'
          ? 'Add this user to the docker group.'
          : `Check that Docker runs there, and that this user may use it; \`davit doctor\` says more.`;
      throw new Outage(`Docker on ${this.profile.name} does not answer (${messageOf(error)}). ${fix}`);
    }
  }

  get docker(): Docker {
    if (!this.engine) throw new Outage(`${this.profile.name} is not connected.`);
    return this.engine.docker;
  }

  /** The value of DOCKER_HOST that points Docker's own tools at this server. */
  get dockerHost(): string {
    return `unix://${this.engine?.socket}`;
  }

  /** Where the engine listens, as a container there would mount it. */
  get socketOnServer(): string {
    return this.profile.docker.startsWith('ssh://') ? this.profile.ssh.docker_socket : (this.engine?.socket ?? '');
  }

  path(...parts: string[]): string {
    return posix.join(this.profile.root, ...parts);
  }

  /** Runs a fixed sh script on the server. What varies goes in `args`, never in the script. */
  async sh(
    script: string,
    args: string[] = [],
    input?: string | Buffer | Readable,
    options?: RunOptions,
  ): Promise<Buffer> {
    const result = await this.link.exec(['sh', '-ec', script, 'sh', ...args], {
      timeoutMs: 600_000,
      ...options,
      input,
    });
    if (result.code === 0) return result.stdout;
    const message = `On ${this.profile.name}: ${result.stderr || `a command failed with code ${result.code}`}`;
    if (/No space left/.test(message)) throw new Outage(`${message}\nFree some disk space; davit then tries again.`);
    const fix = /Permission denied/.test(message)
      ? `\nGive davit's user write access; \`davit provision ${this.profile.name}\` sets up the root.`
      : '';
    throw new DavitError(message + fix);
  }

  /** Defines the functions of `library`, then makes each call. The calls travel on stdin, so there can be any number. */
  async call(library: string, calls: string[][]): Promise<string[]> {
    // The braces make sh read everything before it runs anything, so a cut link runs nothing by half.
    const output = await this.sh('exec sh -es', [], `{\n${library}\n${calls.map(quote).join('\n')}\n} </dev/null\n`);
    return output.toString().split('\0').slice(0, -1);
  }

  async home(): Promise<string> {
    this.homeFolder ??= (await this.sh('printf %s "$HOME"')).toString();
    return this.homeFolder;
  }

  /** Replaces a file in one step, readable by davit's user alone. */
  async writeFile(path: string, content: string): Promise<void> {
    const script =
      'mkdir -p "${1%/*}"; umask 077; cat >"$1.new"; [ $(wc -c <"$1.new") -eq "$2" ]; sync "$1.new" 2>/dev/null || :; mv -f "$1.new" "$1"';
    await this.sh(script, [path, String(Buffer.byteLength(content))], content);
  }

  close(): void {
    this.link.close();
  }
}
