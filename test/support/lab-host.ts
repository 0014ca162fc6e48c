import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { bodyOfSuccess, type RequestOptions, request } from './http.js';
import { attempt, must } from './processes.js';
import { writeFiles } from './repo.js';

const SCRIPT = fileURLToPath(new URL('../../scripts/lab/host', import.meta.url));

let started = 0;

/** Makes a key pair at `path`, and returns its public half. */
export async function makeKey(path: string) {
  await must(['ssh-keygen', '-q', '-t', 'ed25519', '-N', '', '-C', '', '-f', path]);
  return readFileSync(`${path}.pub`, 'utf8').trim();
}

/** A server of its own inside the lab. Test files run side by side, so each takes its own C in 10.99.C.D. */
export class LabHost {
  readonly name: string;
  readonly address: string;
  readonly folder: string;
  private process?: ChildProcessWithoutNullStreams;

  private constructor(name: string, address: string) {
    this.name = name;
    this.address = address;
    this.folder = join(process.env.LAB_DIR ?? '', 'hosts', `${address}-${started++}`, name);
  }

  /** `daemon` is the engine's daemon.json. */
  static async start(name: string, address: string, daemon: object = {}) {
    const host = new LabHost(name, address);
    writeFiles(host.folder, { 'engine/daemon.json': JSON.stringify(daemon) });
    const [hostKey] = await Promise.all([makeKey(host.path('host_key')), makeKey(host.path('login_key'))]);
    copyFileSync(host.path('login_key.pub'), host.path('authorized_keys'));
    writeFileSync(host.path('known_hosts'), `${address} ${hostKey}\n`);
    const child = spawn(SCRIPT, [host.folder, address]);
    host.process = child;
    const said = child.stderr.toArray();
    const [first] = await Promise.race([once(child.stdout, 'data'), once(child, 'exit')]);
    if (String(first) !== 'ready\n') throw new Error(`${name} did not start:\n${(await said).join('')}`);
    return host;
  }

  path(name: string) {
    return join(this.folder, name);
  }

  /** A profile that reaches this host as `deploy`, who is not root. Sites are at `<app>.<name>.test`. */
  profile(extra: object = {}) {
    return {
      docker: `ssh://deploy@${this.address}`,
      ssh: { identity_file: this.path('login_key'), known_hosts_file: this.path('known_hosts') },
      root: '/home/deploy/davit',
      domain: `${this.name}.test`,
      tls: 'internal',
      ...extra,
    };
  }

  /** The command line that runs a program on the host, as root. */
  enter(...argv: string[]) {
    const pid = readFileSync(this.path('pid'), 'utf8').trim();
    return ['nsenter', '--target', pid, '--net', '--mount', '--uts', '--pid', ...argv];
  }

  run(...argv: string[]) {
    return must(this.enter(...argv));
  }

  async has(path: string) {
    return (await attempt(this.enter('test', '-e', path))).code === 0;
  }

  url(app: string, path = '/') {
    return `https://${app}.${this.name}.test${path}`;
  }

  get(app: string, path = '/', options?: RequestOptions) {
    return request(this.url(app, path), { address: this.address, ...options });
  }

  async text(app: string, path = '/') {
    return (await this.get(app, path)).body;
  }

  /** The text of a site that must be up, to compare with later. */
  async version(app: string) {
    return bodyOfSuccess(await this.get(app));
  }

  /** Packets vanish from now on, and neither end is told. */
  async unplug() {
    await must(['ip', 'link', 'set', this.cable, 'nomaster']);
  }

  async plugIn() {
    await must(['ip', 'link', 'set', this.cable, 'master', `lab${this.address.split('.')[2]}`]);
  }

  /** Drops only SSH packets, so that visitors still reach the sites. The result ends that. */
  async cutSsh() {
    const rule = ['INPUT', '-p', 'tcp', '--dport', '22', '-j', 'DROP'];
    await this.run('iptables', '-w', '-I', ...rule);
    return () => this.run('iptables', '-w', '-D', ...rule);
  }

  async stop() {
    if (this.process?.exitCode !== null) return;
    this.process.stdin.end();
    await once(this.process, 'exit');
    // The kernel drops these in its own time, and another host may be about to take the address.
    await attempt(['ip', 'link', 'delete', this.cable]);
    await attempt(['ip', 'neighbour', 'flush', 'to', this.address]);
  }

  private get cable() {
    return `host${this.address.split('.').slice(2).join('-')}`;
  }
}
