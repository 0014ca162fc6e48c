import { type ChildProcess, spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pLimit from 'p-limit';
import { Outage } from '../config/errors.js';
import type { Profile } from '../config/profiles.js';
import type { Link } from './link.js';
import { quote, type RunOptions, type RunResult, run } from './run.js';
import { withDeadline } from './waiting.js';

const SSH_FAILED = 255;
// sshd allows ten sessions on a connection by default.
const SESSIONS = 8;

/** Options that rule out every prompt and any unchecked host key. */
export function sshOptions(identityFile?: string, knownHostsFile?: string): string[] {
  return [
    'BatchMode=yes',
    'StrictHostKeyChecking=yes',
    'ConnectTimeout=4',
    'ServerAliveInterval=2',
    'ServerAliveCountMax=4',
    ...(identityFile ? [`IdentityFile=${JSON.stringify(identityFile)}`, 'IdentitiesOnly=yes'] : []),
    ...(knownHostsFile ? [`UserKnownHostsFile=${JSON.stringify(knownHostsFile)}`] : []),
  ].flatMap((option) => ['-o', option]);
}

export function explainSsh(stderr: string, knownHostsFile = '~/.ssh/known_hosts'): string {
  if (/IDENTIFICATION HAS CHANGED/.test(stderr)) {
    return `Its host key has changed. If the machine was reinstalled, replace its line in ${knownHostsFile}; if not, someone may be in between.`;
  }
  if (/Host key verification failed/.test(stderr)) {
    return `Its host key is unknown. Check the key that \`ssh-keyscan\` prints for it, and add that to ${knownHostsFile}.`;
  }
  const last = stderr.trim().split('\n').at(-1)?.trim() || 'The connection closed.';
  return /Permission denied/.test(stderr)
    ? `${last} Authorise davit's public key there; it must need no passphrase.`
    : last;
}

interface Master {
  process: ChildProcess;
  folder: string;
}

/** One multiplexed connection that carries both commands and the engine's socket. */
export class SshLink implements Link {
  private readonly profile: Profile;
  private readonly sessions = pLimit(SESSIONS);
  private master?: Promise<Master>;

  constructor(profile: Profile) {
    this.profile = profile;
  }

  async open(): Promise<string> {
    return join((await this.connected()).folder, 'docker');
  }

  async exec(argv: string[], options?: RunOptions): Promise<RunResult> {
    const { folder } = await this.connected();
    // With the master gone, ssh would dial by itself; the failing ProxyCommand keeps it to the one connection.
    const viaMaster = ['-o', 'ControlMaster=no', '-o', 'ProxyCommand=false'];
    const result = await this.sessions(() =>
      run(['ssh', ...viaMaster, ...this.arguments(folder), quote(argv)], options),
    );
    if (result.code === SSH_FAILED) throw this.outage(result.stderr);
    return result;
  }

  close(): void {
    this.master?.then((master) => master.process.kill()).catch(() => {});
    this.master = undefined;
  }

  private arguments(folder: string): string[] {
    const { hostname, username, port } = new URL(this.profile.docker);
    const { identity_file, known_hosts_file, config_file } = this.profile.ssh;
    return [
      ...(config_file ? ['-F', config_file] : []),
      ...sshOptions(identity_file, known_hosts_file),
      ...['-T', '-o', 'RemoteCommand=none', '-S', join(folder, 'control')],
      ...(username ? ['-l', username] : []),
      ...(port ? ['-p', port] : []),
      ...['--', hostname.replace(/^\[|\]$/g, '')],
    ];
  }

  private outage(stderr: string): Outage {
    const { name, docker, ssh } = this.profile;
    return new Outage(`Cannot reach ${name} at ${docker}. ${explainSsh(stderr, ssh.known_hosts_file)}`);
  }

  private connected(): Promise<Master> {
    if (this.master) return this.master;
    const folder = mkdtempSync(join(tmpdir(), 'davit-ssh-'));
    const forward = `${join(folder, 'docker')}:${this.profile.ssh.docker_socket}`;
    // `cat` ends when its input does, so the connection cannot outlive davit, however davit ends.
    const args = [
      '-M',
      '-o',
      'ControlPersist=no',
      '-L',
      forward,
      ...this.arguments(folder),
      'echo davit-ready; exec cat',
    ];
    const child = spawn('ssh', args, { detached: true });
    const ready = new Promise<Master>((resolve, reject) => {
      let stderr = '';
      const ended = (): void => {
        if (this.master === master) this.master = undefined;
        rmSync(folder, { recursive: true, force: true });
        reject(this.outage(stderr));
      };
      child.stderr.on('data', (chunk) => {
        stderr = `${stderr}${chunk}`.slice(-4096);
      });
      child.stdout.on('data', (chunk) => String(chunk).includes('davit-ready') && resolve({ process: child, folder }));
      child.on('error', () => {
        stderr = 'ssh is not installed. Install openssh-client.';
      });
      child.on('close', ended);
    });
    const master = withDeadline(ready, 15_000, 'ssh').catch((error) => {
      child.kill();
      throw error instanceof Outage ? error : this.outage(error.message);
    });
    this.master = master;
    return master;
  }
}
