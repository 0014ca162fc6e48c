import { spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pLimit from 'p-limit';
import type { Profile } from '../config/profiles.js';
import { Outage } from '../errors/failure.js';
import type { Link } from './link.js';
import { quote, type RunOptions, type RunResult, run } from './run.js';
import { withDeadline } from './waiting.js';

const SSH_FAILED = 255;
// sshd allows ten sessions on a connection by default.
const SESSIONS = 8;
const HEARTBEAT_MS = 4000;

// Runs on the server for as long as the connection lasts, so that it cannot outlive davit, however davit ends.
// sshd takes hours to notice a dead link, and until then the proxy would go on holding requests for davit.
const WATCHDOG = `echo davit-ready
timeout 20 true 2>/dev/null || exec cat >/dev/null
while :; do timeout 20 sh -c "read -r beat" || { status=$?; break; }; done
[ $status -gt 1 ] && grep -qE "^(sshd|dropbear)" /proc/$PPID/comm && kill $PPID`.replaceAll('\n', '; ');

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
  // A jump host is dialled by an ssh of its own, whose failure closes the outer one's connection.
  if (/Host key verification failed.*(Connection closed|kex_exchange)/s.test(stderr)) {
    return 'The host key of its jump host is unknown or has changed. Log in to the jump host once with ssh, as the user that davit runs as.';
  }
  if (/IDENTIFICATION HAS CHANGED/.test(stderr)) {
    return `Its host key has changed. If the machine was reinstalled, replace its line in ${knownHostsFile}; if not, someone may be in between.`;
  }
  if (/Host key verification failed/.test(stderr)) {
    return `Its host key is unknown. Check the key that \`ssh-keyscan\` prints for it, and add that to ${knownHostsFile}.`;
  }
  const last = stderr.trim().split('\n').at(-1)?.trim() || 'The connection closed.';
  if (/Permission denied/.test(stderr))
    return `${last} Authorise davit's public key there; it must need no passphrase.`;
  const unanswered = /^ssh: (connect to host|Could not resolve).*/m.exec(stderr)?.[0].trim();
  return unanswered ? `${unanswered}. Check the address, and that the machine and its sshd are up.` : last;
}

interface Master {
  /** Holds the control socket and the engine's. */
  folder: string;
  ready: Promise<void>;
  end(): void;
}

/** One multiplexed connection that carries both commands and the engine's socket. */
export class SshLink implements Link {
  private readonly profile: Profile;
  private readonly sessions = pLimit(SESSIONS);
  private master?: Master;

  constructor(profile: Profile) {
    this.profile = profile;
  }

  async open(): Promise<string> {
    return join(await this.connected(), 'docker');
  }

  async exec(argv: string[], options?: RunOptions): Promise<RunResult> {
    const folder = await this.connected();
    // With the master gone, ssh would dial by itself; the failing ProxyCommand keeps it to the one connection.
    const viaMaster = ['-o', 'ControlMaster=no', '-o', 'ProxyCommand=false', '-o', 'ClearAllForwardings=yes'];
    const result = await this.sessions(() =>
      run(['ssh', ...viaMaster, ...this.arguments(folder), quote(argv)], options),
    );
    if (result.code === SSH_FAILED) throw this.outage(result.stderr);
    return result;
  }

  close(): void {
    this.master?.end();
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

  private async connected(): Promise<string> {
    this.master ??= this.dial();
    const { folder, ready } = this.master;
    await ready;
    return folder;
  }

  private dial(): Master {
    const folder = mkdtempSync(join(tmpdir(), 'davit-ssh-'));
    const forward = `${join(folder, 'docker')}:${this.profile.ssh.docker_socket}`;
    const command = `exec ${quote(['sh', '-c', WATCHDOG])}`;
    const child = spawn('ssh', ['-M', '-o', 'ControlPersist=no', '-L', forward, ...this.arguments(folder), command], {
      detached: true,
      // Options do not reach the ssh that dials a jump host, and this keeps that one from prompting too.
      env: { ...process.env, SSH_ASKPASS_REQUIRE: 'never' },
    });
    const heartbeat = setInterval(() => child.stdin.write('\n'), HEARTBEAT_MS).unref();
    const end = (): void => {
      if (this.master?.folder === folder) this.master = undefined;
      clearInterval(heartbeat);
      child.kill();
      rmSync(folder, { recursive: true, force: true });
    };
    const greeted = new Promise<void>((resolve, reject) => {
      let stderr = '';
      child.stdin.on('error', () => {});
      child.stderr.on('data', (chunk) => {
        stderr = `${stderr}${chunk}`.slice(-4096);
      });
      child.stdout.on('data', (chunk) => String(chunk).includes('davit-ready') && resolve());
      child.on('error', () => {
        stderr = 'ssh is not installed. Install openssh-client.';
      });
      // Its output may stay open after it has gone, in the hands of a jump host's ssh.
      child.on('exit', end);
      child.on('close', () => {
        end();
        reject(this.outage(stderr));
      });
    });
    const ready = withDeadline(greeted, 15_000, 'ssh').catch((error) => {
      end();
      throw error instanceof Outage ? error : this.outage(error.message);
    });
    return { folder, ready, end };
  }
}
