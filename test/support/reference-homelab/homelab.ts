import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import type https from 'node:https';
import { join } from 'node:path';
import { until } from '../homelab.js';
import { type RequestOptions, request } from '../http.js';
import type { LabHost } from '../lab-host.js';
import type { Files } from '../repo.js';
import { InstalledDavit } from './agent.js';
import { APP_NAMES, APPS, APPS_WITH_SITE, type AppName, type Ask } from './apps.js';
import { provideRebuild } from './images.js';
import { Monorepo } from './monorepo.js';
import { addMedia, startServer, startStacksByHand } from './server.js';
import { startTraffic, type Traffic } from './traffic.js';

export interface HomelabOptions {
  /** Test files run side by side, so each takes its own C in 10.99.C.D. */
  address: string;
  mediaMegabytes?: number;
  /** The engine's daemon.json. */
  daemon?: object;
}

/** A row of davit's history. */
export interface Outcome {
  state: 'succeeded' | 'failed';
  trigger: string;
  error: string;
}

const secret = () => randomBytes(20).toString('hex');

/** The homelab of docs/soak.md: thirteen apps on a server of their own, from one repo in a Gitea that is one of them. */
export class ReferenceHomelab {
  readonly server: LabHost;
  readonly repo: Monorepo;
  readonly davit: InstalledDavit;
  /** What outlives the server: the owner's clone, and the backups in `nas`. */
  readonly folder: string;
  private readonly tokens: Partial<Record<AppName, string>> = {};
  private readonly running: { stop(): Promise<unknown> }[] = [];
  private version = 1;

  private constructor(folder: string, server: LabHost, repo: Monorepo) {
    this.folder = folder;
    this.server = server;
    this.repo = repo;
    this.davit = new InstalledDavit(server);
  }

  /** The homelab before davit: every stack runs by `docker compose up`, and Gitea has the repo. */
  static async startByHand({ address, mediaMegabytes = 32, daemon = {} }: HomelabOptions) {
    const folder = mkdtempSync(join(process.env.LAB_DIR ?? '', 'homelab-'));
    const repo = await Monorepo.create(folder);
    const homelab = new ReferenceHomelab(folder, await startServer(address, join(folder, 'nas'), daemon), repo);
    try {
      await startStacksByHand(homelab.server, repo.folder);
      await addMedia(homelab.server, mediaMegabytes);
      for (const app of APP_NAMES.filter((name) => APPS[name].port))
        await until(app, () =>
          homelab
            .visitPort(app)('/')
            .then(Boolean, () => false),
        );
      await Promise.all([homelab.fillGitea(), homelab.makeMinifluxKey()]);
      return homelab;
    } catch (error) {
      await homelab.close();
      throw error;
    }
  }

  /** Installs davit with default settings, adopts each stack, registers the webhook and starts the agent. */
  async adopt() {
    const { davit } = this;
    const repo = `http://${this.server.address}:${APPS.gitea.port}/me/homelab.git`;
    davit.config = {
      listen: new URL(davit.url).host,
      public_url: davit.url,
      webhook_secret: secret(),
      sources: [{ repo, apps: 'stacks/*', token: this.tokens.gitea }],
    };
    davit.profile = {
      domain: 'home.test',
      tls: 'internal',
      backups: { repository: '/srv/nas/davit', password: secret() },
    };
    davit.save();
    for (const app of APP_NAMES) await davit.ok('adopt', app);
    await davit.ok('add', repo, '--no-deploy');
    await davit.serve();
    await davit.idle();
  }

  /** The files of an app's next version, which has a new image unless it is the static site. */
  async nextVersion(app: AppName): Promise<Files> {
    const { versionFile, image } = APPS[app];
    const path = `stacks/${app}/${versionFile}`;
    const version = String(++this.version);
    if (!image) return { [path]: this.repo.read(path).replace(/\d+(?=\D*$)/, version) };
    await provideRebuild(this.server, image, `${image}-${version}`);
    return { [path]: this.repo.read(path).replace(new RegExp(`${image}\\S*`), `${image}-${version}`) };
  }

  /** Commits, and pushes to Gitea, which tells davit. Returns the hash. */
  async push(files: Files, message = `Change ${Object.keys(files).join(', ')}`) {
    const commit = await this.repo.commit(files, message);
    await this.repo.git('push', '-q', 'origin', 'main');
    return commit;
  }

  /** Waits until davit has deployed this commit of an app, or has failed to. */
  async outcome(app: AppName, commit: string) {
    const ended = `SELECT state, releases.trigger, error FROM releases
      WHERE app = ? AND "commit" = ? AND state IN ('succeeded', 'failed') ORDER BY number`;
    const first = () => this.davit.sql(ended, app, commit)[0];
    await this.davit.until(`the deploy of ${app}`, first);
    await this.davit.idle(`kind = 'deploy' AND subject = '${app}'`);
    return first() as unknown as Outcome;
  }

  /** Asks an app through the proxy, as its owner. */
  visit(app: AppName, agent?: https.Agent): Ask {
    return (path, options) => this.ask(app, this.server.url(app, path), { ...(agent && { agent }), ...options });
  }

  /** Asks an app at its published port, which works without davit. */
  visitPort(app: AppName): Ask {
    return (path, options) => this.ask(app, `http://${this.server.address}:${APPS[app].port}${path}`, options);
  }

  /** Reads from and writes to these apps until it is stopped. */
  startTraffic({ apps = APPS_WITH_SITE, pauseMs = 500 } = {}) {
    const load = startTraffic((app, agent) => this.visit(app, agent), apps, pauseMs);
    this.running.push(load);
    return load;
  }

  /** The acknowledged writes that their apps no longer have. */
  async missingWrites({ acknowledged }: Pick<Traffic, 'acknowledged'>) {
    const missing: string[] = [];
    for (const app of APP_NAMES.filter((name) => acknowledged[name])) {
      const stored = new Set(await APPS[app].use?.stored?.(this.visit(app)));
      missing.push(...(acknowledged[app] ?? []).filter((id) => !stored.has(id)).map((id) => `${app}: ${id}`));
    }
    return missing;
  }

  docker(...args: string[]) {
    return this.server.run('docker', ...args);
  }

  /** The ID of the running container of a service. */
  container(app: AppName, service = APPS[app].service) {
    const labels = [`project=${app}`, `service=${service}`];
    return this.docker('ps', '--quiet', ...labels.map((label) => `--filter=label=com.docker.compose.${label}`));
  }

  async close() {
    const stopped = this.running.map((load) => load.stop());
    await this.davit.stop('SIGKILL');
    await this.server.stop();
    await Promise.all(stopped);
    for (const folder of [this.folder, this.server.folder]) rmSync(folder, { recursive: true, force: true });
  }

  private async ask(app: AppName, url: string, options: RequestOptions = {}) {
    const token = this.tokens[app];
    const login = token && (app === 'gitea' ? { authorization: `token ${token}` } : { 'x-auth-token': token });
    const headers = { ...login, ...options.headers };
    const { status, body } = await request(url, { address: this.server.address, ...options, headers });
    if (status < 200 || status > 299)
      throw new Error(`${options.method ?? 'GET'} ${new URL(url).pathname} got ${status} ${body.slice(0, 200)}`);
    return body;
  }

  private async fillGitea() {
    const admin = (...args: string[]) => this.docker('exec', '-u', 'git', 'gitea', 'gitea', 'admin', 'user', ...args);
    await admin('create', '--username=me', `--password=${secret()}`, '--email=me@home.test', '--admin');
    const scopes = '--scopes=write:repository,write:issue,write:user';
    this.tokens.gitea = (await admin('generate-access-token', '--username=me', scopes, '--raw')).split('\n').at(-1);
    await this.visitPort('gitea')('/api/v1/user/repos', {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify({ name: 'homelab', private: true }),
    });
    const origin = `http://me:${this.tokens.gitea}@${this.server.address}:${APPS.gitea.port}/me/homelab.git`;
    await this.repo.git('remote', 'add', 'origin', origin);
    await this.repo.git('push', '-q', 'origin', 'main');
  }

  /** Miniflux 2.2.6 makes API keys only on its pages, and checking a password for each request would be slow. */
  private async makeMinifluxKey() {
    const token = secret();
    const insert = `INSERT INTO api_keys (user_id, token, description) SELECT id, '${token}', 'reader' FROM users`;
    await this.docker('exec', await this.container('miniflux', 'db'), 'psql', '-U', 'miniflux', '-c', insert);
    this.tokens.miniflux = token;
  }
}
