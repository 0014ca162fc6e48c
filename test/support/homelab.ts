import { type ChildProcess, spawn } from 'node:child_process';
import { createHmac, randomBytes, randomInt } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { openSqlite } from '../../src/store/sqlite.js';
import { bodyOfSuccess, type RequestOptions, request } from './http.js';
import { attempt, docker, freePort } from './processes.js';
import { type Files, Repo, writeFiles } from './repo.js';

export const DAVIT = fileURLToPath(new URL('../../bin/davit.js', import.meta.url));

export async function until(what: string, ask: () => unknown, ms = 120_000, everyMs = 50) {
  for (const end = Date.now() + ms; !(await ask()); await sleep(everyMs)) {
    if (Date.now() > end) throw new Error(`Gave up waiting for ${what}`);
  }
}

/** A config folder with one local profile, `home`, the real davit program, and repos to push to. */
export class Homelab {
  readonly folder = realpathSync(mkdtempSync(join(tmpdir(), 'davit-test-')));
  readonly root = join(this.folder, 'root');
  readonly secret = randomBytes(16).toString('hex');
  /** Makes app names differ from those of other tests, and from the user's own stacks. */
  readonly suffix = randomBytes(3).toString('hex');
  readonly ports = { agent: 0, http: 0, https: 0 };
  /** The contents of davit.yaml and profiles/home.yaml. Call `save` after changing them. */
  config: Record<string, unknown> & { sources: object[] } = { sources: [] };
  profile: Record<string, unknown> = {};
  program = [process.execPath, DAVIT];
  agent?: ChildProcess;
  /** Everything that the agent has printed. */
  log = '';

  static async create({
    config = {},
    profile = {},
  }: {
    config?: object;
    profile?: { proxy?: object; [key: string]: unknown };
  } = {}) {
    const lab = new Homelab();
    Object.assign(lab.ports, { agent: await freePort(), http: await freePort(), https: await freePort() });
    const proxy = { http_port: lab.ports.http, https_port: lab.ports.https, bind: '127.0.0.1', ...profile.proxy };
    const subnets = `10.${210 + Number(process.env.VITEST_POOL_ID ?? 0)}.${randomInt(8) * 32}.0/19`;
    lab.config = { listen: `127.0.0.1:${lab.ports.agent}`, webhook_secret: lab.secret, sources: [], ...config };
    lab.profile = { root: lab.root, domain: 'home.test', tls: 'internal', subnets, ...profile, proxy };
    lab.save();
    return lab;
  }

  save(files: Files = {}) {
    writeFiles(this.folder, { 'davit.yaml': this.config, 'profiles/home.yaml': this.profile, ...files });
  }

  /** A repo with one commit, listed as a source unless `source` is null. Its app is named `repo.name`. */
  async repo(name: string, files: Files, source: object | null = {}) {
    const repo = new Repo(this.folder, `${name}-${this.suffix}`);
    await repo.commit(files);
    if (source) this.config.sources.push({ repo: repo.url, ...source });
    this.save();
    return repo;
  }

  davit(args: string[], options: { env?: object; input?: string } = {}) {
    return attempt([...this.program, ...args], { cwd: this.folder, ...options });
  }

  /** Runs a command that must succeed, and returns what it printed. */
  async ok(...args: string[]) {
    const { code, stdout, stderr } = await this.davit(args);
    if (code !== 0) throw new Error(`davit ${args.join(' ')} exited with ${code}:\n${stdout}${stderr}`);
    return stdout;
  }

  async status(app: string, profile?: string) {
    const { apps } = JSON.parse(await this.ok('status', '--json'));
    return apps.find(
      (each: { name: string; profile: string }) => each.name === app && each.profile === (profile ?? each.profile),
    );
  }

  /** Starts the agent, and returns once it takes webhooks. */
  async serve(env: object = {}) {
    const [program, ...args] = this.program;
    const agent = spawn(program, [...args, 'serve'], { cwd: this.folder, env: { ...process.env, ...env } });
    this.agent = agent;
    for (const stream of [agent.stdout, agent.stderr]) {
      stream.on('data', (chunk) => {
        this.log += chunk;
        if (process.env.SHOW_AGENT_LOG) process.stderr.write(chunk);
      });
    }
    await until('the agent', async () => {
      if (agent.exitCode !== null) throw new Error(`The agent exited:\n${this.log}`);
      return (await request(this.agentUrl('/healthz')).catch(() => undefined))?.status === 200;
    });
  }

  get serving() {
    return this.agent?.exitCode === null && !this.agent.signalCode;
  }

  /** Starts the agent unless it runs, and waits until it has no work. */
  async ensureAgent(env: object = {}) {
    if (!this.serving) await this.serve(env);
    await this.idle();
  }

  /** Saves the config, has the agent read it, and waits for the work that follows. */
  async reload() {
    const reconciles = () => this.query("SELECT max(id) AS id FROM jobs WHERE trigger = 'start'")[0].id;
    const earlier = reconciles();
    this.save();
    this.agent?.kill('SIGHUP');
    await until('the reload', () => reconciles() !== earlier);
    await this.idle();
  }

  async stopAgent(signal: NodeJS.Signals = 'SIGTERM') {
    const { agent } = this;
    if (!agent || !this.serving) return;
    agent.kill(signal);
    await once(agent, 'exit');
  }

  agentUrl(path = '') {
    return `http://127.0.0.1:${this.ports.agent}${path}`;
  }

  /** Delivers a push as Gitea does. */
  webhook(repo: { name: string }, payload: object = {}, secret = this.secret) {
    const repository = { full_name: `me/${repo.name}`, default_branch: 'main' };
    const body = JSON.stringify({ ref: 'refs/heads/main', after: '1'.repeat(40), repository, ...payload });
    const signature = createHmac('sha256', secret).update(body).digest('hex');
    const headers = { 'content-type': 'application/json', 'x-gitea-event': 'push', 'x-gitea-signature': signature };
    return request(this.agentUrl('/webhook'), { method: 'POST', headers, body });
  }

  query(sql: string) {
    const db = openSqlite(join(this.folder, 'data/davit.db'));
    try {
      return db.prepare(sql).all() as Record<string, unknown>[];
    } finally {
      db.close();
    }
  }

  /** Whether the agent has no work, other than work that it has put off. */
  isIdle() {
    return (
      this.query("SELECT id FROM jobs WHERE state = 'running' OR (state = 'queued' AND not_before = 0)").length === 0
    );
  }

  async idle() {
    await until('the queue to empty', () => this.isIdle(), 200_000).catch((error) => {
      throw new Error(`${error.message}\n${this.log.slice(-4000)}`);
    });
  }

  /** Commits, delivers the webhook, waits for the outcome, and returns the hash. */
  async push(repo: Repo, files: Files, message?: string) {
    const commit = await repo.commit(files, message);
    await this.webhook(repo, { after: commit, ref: await repo.git('symbolic-ref', 'HEAD') });
    await this.idle();
    return commit;
  }

  url(host: string, path = '/') {
    const full = host.includes('.') ? host : `${host}.${this.profile.domain}`;
    return this.profile.tls === 'none'
      ? `http://${full}:${this.ports.http}${path}`
      : `https://${full}:${this.ports.https}${path}`;
  }

  get(host: string, path = '/', options?: RequestOptions) {
    return request(this.url(host, path), options);
  }

  async text(host: string, path = '/') {
    return (await this.get(host, path)).body;
  }

  /** The text of a site that must be up, to compare with later. */
  async version(host: string) {
    return bodyOfSuccess(await this.get(host));
  }

  /** IDs of the containers that davit made here, running or not: all of them, one app's or one service's. */
  async containers(app?: string, service?: string) {
    const labels = [
      `davit.root=${this.root}`,
      app && `davit.app=${app}`,
      service && `com.docker.compose.service=${service}`,
    ];
    const ids = await docker(
      'ps',
      '-aq',
      '--no-trunc',
      ...labels.flatMap((label) => (label ? ['--filter', `label=${label}`] : [])),
    );
    return ids.split('\n').filter(Boolean).sort();
  }

  async proxyName() {
    return docker(
      'ps',
      '-a',
      '--format',
      '{{.Names}}',
      '--filter',
      `label=davit.root=${this.root}`,
      '--filter',
      'label=davit.proxy',
    );
  }

  /** Removes what this homelab made, and nothing else. */
  async close() {
    await this.stopAgent('SIGKILL');
    const base = (await this.proxyName()).replace(/-proxy.*/s, '');
    const remove = async (list: string[], command: string[]) => {
      const own = (await docker(...list))
        .split('\n')
        .filter((name) => name.includes(this.suffix) || (base && name.startsWith(`${base}-`)));
      if (own.length > 0) await attempt(['docker', ...command, ...own]);
    };
    await attempt(['docker', 'rm', '-fv', ...(await this.containers())]);
    await remove(['ps', '-a', '--format', '{{.Names}}'], ['rm', '-fv']);
    await remove(['network', 'ls', '--format', '{{.Name}}'], ['network', 'rm']);
    await remove(['volume', 'ls', '-q'], ['volume', 'rm']);
    // With the containerd store, listing an image fails while another test removes it.
    const names = [`*${this.suffix}*`, ...(base ? [`${base}-*`] : [])].flatMap((own) => [
      own,
      `*/${own}`,
      `*/${own}/*`,
    ]);
    const filters = names.map((name) => `--filter=reference=${name}`);
    await remove(['images', '--format', '{{.Repository}}:{{.Tag}}', ...filters], ['rmi']);
    // Containers leave files that only root can delete.
    if (process.getuid?.() !== 0)
      await attempt(['docker', 'run', '--rm', '-v', `${this.folder}:/lab`, 'busybox', 'rm', '-rf', '/lab/root']);
    rmSync(this.folder, { recursive: true, force: true });
  }
}
