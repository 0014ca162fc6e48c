import { EventEmitter } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Config, profileNamed, profilesInUse } from '../config/load.js';
import { messageOf } from '../errors/failure.js';
import { Host } from '../host/host.js';
import type { AppRecord } from '../host/record.js';
import { unique } from '../lists.js';
import { runtimeOf } from '../runtime/pick.js';
import { findSource } from '../sources/sources.js';
import type { Job, NewJob } from '../store/jobs.js';
import { tryLock } from '../store/lock.js';
import type { Log } from '../store/progress.js';
import type { Release } from '../store/releases.js';
import { Store } from '../store/store.js';
import type { Target, TargetId } from '../store/targets.js';

export interface ChoreOutcome {
  app: string;
  profile: string;
  name: string;
  run: number;
  error?: string;
  /** Whether the run before it failed. */
  failedBefore: boolean;
}

export interface AgentEvents {
  /** A release began or ended. One that crashes while it is watched comes once more, as failed. */
  release: [release: Release, about: { target: Target; urls: string[] }];
  /** The hosts that a profile serves may have changed. With `whole`, so may their certificates. */
  sites: [profile: string, whole?: boolean];
  queued: [];
  /** The monitor has read a server's records. */
  records: [profile: string, records: AppRecord[]];
  /** A chore's run ended. */
  chore: [outcome: ChoreOutcome];
  /** An update that nobody waits for has ended, or met this fault. */
  update: [target: TargetId, fault?: string];
  /** A job ended the process, and is not run again unasked. */
  setAside: [job: Job, reason: string];
  /** A backup or a drill failed, or gave a doubtful result. */
  backupTrouble: [job: Job, title: string, text: string];
  /** A CLI command was given, and expects the files as they are now. */
  stale: [];
}

/** Work that runs beside the queue until the signal ends it. With `once`, a CLI command stands in for the agent, so no timers are set. */
export type Duty = (agent: Agent, mode: 'serve' | 'once', signal: AbortSignal) => void;

export const DOORBELL = 'doorbell';

/** What every job and command works with. */
export class Agent {
  config: Config;
  readonly log: Log;
  readonly store: Store;
  readonly events = new EventEmitter<AgentEvents>();
  private readonly hosts = new Map<string, Host>();
  private readonly retired: Host[] = [];
  private readonly unfinished = new Set<Promise<unknown>>();

  constructor(config: Config, log: Log, verifyDatabase = false) {
    this.config = config;
    this.log = log;
    this.store = new Store(config.data_dir, verifyDatabase, (message) => log.warn(message));
  }

  host(name: string): Host {
    const profile = profileNamed(this.config, name);
    const place = ({ docker, ssh, root, orchestrator }: typeof profile): string =>
      JSON.stringify([docker, ssh, root, orchestrator]);
    const known = this.hosts.get(name);
    if (known && place(known.profile) === place(profile)) {
      known.server.profile = profile;
      return known;
    }
    // A job may still be using it.
    if (known) this.retired.push(known);
    const host = new Host(profile, this.config, runtimeOf(profile).networkKind, {
      onNewProxy: () => this.enqueue({ kind: 'proxy', subject: '', profile: name, trigger: 'monitor' }),
      isRestricted: (app) => this.isRestricted(app, name),
    });
    this.hosts.set(name, host);
    return host;
  }

  /** An app whose source is not known, as after the database was lost, counts as restricted if any can be. */
  private isRestricted(app: string, profile: string): boolean {
    const { targets } = this.store;
    const target = targets.get({ app, profile }) ?? targets.all().find((each) => each.app === app);
    const source = target && findSource(this.config, target);
    if (source) return !source.trusted || !!target.previewOf;
    return this.config.sources.some(({ trusted, previews }) => !trusted || previews);
  }

  /** The profiles that have, or had, something to serve. */
  profiles(): string[] {
    const placed = this.store.targets.all().map((target) => target.profile);
    return unique([...profilesInUse(this.config).map(({ name }) => name), ...placed]).filter((name) =>
      this.config.profiles.has(name),
    );
  }

  /** Apps that a living worker is changing now, or is about to. */
  busyApps(profile: string): string[] {
    const jobs = this.store.jobs
      .changing()
      .filter((job) => job.profile === profile && job.kind !== 'proxy' && job.attempts === 0);
    const releasing = this.store.releases.running(profile);
    if (jobs.length + releasing.length === 0) return [];
    const unlock = this.becomeWorker();
    unlock?.();
    return unlock ? [] : [...jobs.map((job) => job.subject), ...releasing];
  }

  /** Only one process at a time runs jobs. The result gives the role up; there is none if another has it. */
  becomeWorker(): (() => void) | undefined {
    return tryLock(join(this.config.data_dir, 'worker.lock'));
  }

  /** Queues a job for whichever process is the worker. */
  enqueue(job: NewJob): number {
    const id = this.store.jobs.add(job);
    if (!this.events.emit('queued')) writeFileSync(join(this.config.data_dir, DOORBELL), '');
    return id;
  }

  /** Lets work go on by itself. A failure is logged, and the process waits for it before it exits. */
  background(what: string, work: Promise<unknown>): void {
    const done = work
      .catch((error) => this.log.warn(`${what}: ${messageOf(error)}`))
      .finally(() => this.unfinished.delete(done));
    this.unfinished.add(done);
  }

  async finishBackground(): Promise<void> {
    while (this.unfinished.size > 0) await Promise.all(this.unfinished);
  }

  async releaseLeases(): Promise<void> {
    await Promise.all([...this.hosts.values(), ...this.retired].map((host) => host.lease.release()));
  }

  close(): void {
    for (const host of [...this.hosts.values(), ...this.retired]) host.close();
    this.store.db.close();
  }
}
