import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { openSqlite } from '../../../src/store/sqlite.js';
import { DAVIT, until } from '../homelab.js';
import { request } from '../http.js';
import type { LabHost } from '../lab-host.js';
import { attempt, must } from '../processes.js';
import { writeFiles } from '../repo.js';

export const CONFIG_FOLDER = '/etc/davit';
const LOG_KEPT = 1_000_000;

/** davit as it is installed on the server, with its config in /etc/davit. */
export class InstalledDavit {
  /** The contents of davit.yaml and profiles/home.yaml. Call `save` or `reload` after changing them. */
  config: Record<string, unknown> = {};
  profile: Record<string, unknown> = {};
  /** The end of what the agent has printed. */
  log = '';
  /** Runs again and again in every wait, and ends it by throwing. */
  whileWaiting = () => {};
  readonly url: string;
  private readonly server: LabHost;
  private entered?: ChildProcess;

  constructor(server: LabHost) {
    this.server = server;
    this.url = `http://${server.address}:8750`;
  }

  save() {
    writeFiles(this.server.path(CONFIG_FOLDER), { 'davit.yaml': this.config, 'profiles/home.yaml': this.profile });
  }

  run(...args: string[]) {
    return attempt(this.commandLine(args));
  }

  /** Runs a command that must succeed, and returns what it printed. */
  ok(...args: string[]) {
    return must(this.commandLine(args));
  }

  /** Starts the agent, and returns once it takes webhooks. */
  async serve() {
    const [program, ...args] = this.commandLine(['serve']);
    const entered = spawn(program, args);
    this.entered = entered;
    for (const stream of [entered.stdout, entered.stderr]) {
      stream.on('data', (chunk) => {
        this.log = (this.log + chunk).slice(-LOG_KEPT);
        if (process.env.SHOW_AGENT_LOG) process.stderr.write(chunk);
      });
    }
    await until('the agent', async () => {
      if (!this.serving) throw new Error(`The agent exited:\n${this.log}`);
      const answer = await request(`${this.url}/healthz`, { address: this.server.address }).catch(() => undefined);
      return answer?.status === 200;
    });
  }

  get serving() {
    return this.entered?.exitCode === null && !this.entered.signalCode;
  }

  /** The agent's process, which is the one child of nsenter. */
  get pid() {
    if (!this.serving) throw new Error(`The agent does not run:\n${this.log.slice(-4000)}`);
    const parent = this.entered?.pid;
    return Number.parseInt(readFileSync(`/proc/${parent}/task/${parent}/children`, 'utf8'), 10);
  }

  async stop(signal: NodeJS.Signals = 'SIGTERM') {
    if (!this.entered || !this.serving) return;
    process.kill(this.pid, signal);
    await once(this.entered, 'exit');
  }

  /** Saves the config, and returns once the agent has read it. */
  async reload() {
    const latest = () => this.sql("SELECT max(id) AS id FROM jobs WHERE trigger = 'start'")[0].id;
    await this.idle("trigger = 'start'");
    const earlier = Number(latest());
    this.save();
    process.kill(this.pid, 'SIGHUP');
    await this.until('the reload', () => Number(latest()) > earlier);
  }

  /** Runs one statement on the agent's database, and returns its rows. */
  sql(text: string, ...values: unknown[]) {
    const db = openSqlite(this.server.path(`${CONFIG_FOLDER}/data/davit.db`));
    try {
      const statement = db.prepare(text);
      if (statement.reader) return statement.all(...values) as Record<string, unknown>[];
      statement.run(...values);
      return [];
    } finally {
      db.close();
    }
  }

  /** Waits until the agent has no work, other than work that it has put off. */
  idle(which = 'true') {
    const atHand = `SELECT id FROM jobs WHERE (state = 'running' OR state = 'queued' AND not_before = 0) AND ${which}`;
    return this.until('the queue to empty', () => this.sql(atHand).length === 0);
  }

  /** Waits for something that the agent does. A failure shows the end of its log. */
  async until(what: string, ask: () => unknown, ms = 900_000) {
    const guarded = () => {
      this.whileWaiting();
      return ask();
    };
    await until(what, guarded, ms, 200).catch((error) => {
      throw new Error(`${error.message}\n${this.log.slice(-4000)}`);
    });
  }

  private commandLine(args: string[]) {
    return this.server.enter('env', '-C', CONFIG_FOLDER, process.execPath, DAVIT, ...args);
  }
}
