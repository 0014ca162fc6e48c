import type { Readable } from 'node:stream';
import type { Agent, Duty } from '../agent/agent.js';
import { messageOf } from '../errors/failure.js';
import { mask } from '../errors/mask.js';
import { canFollow } from '../host/guests.js';
import type { Host } from '../host/host.js';
import type { AppRecord } from '../host/record.js';
import { runtimeOf } from '../runtime/pick.js';
import { inspect, lastLines } from '../server/containers.js';
import { findSource } from '../sources/sources.js';
import type { Job, NewJob } from '../store/jobs.js';
import type { Release } from '../store/releases.js';

const LOOK_EVERY_MS = 30_000;
const RECONNECT_MS = 3000;
/** Lets a `docker compose down` or `up` by hand come to its end. */
const DRIFT_DELAY_MS = 2000;
const HEAL_PAUSE_MS = 60_000;

/** A stop by hand and an engine restart reset the count and exit by signal, so neither looks like a crash. */
async function findCrash({ server }: Host, record: AppRecord): Promise<string | undefined> {
  for (const [id, restarts] of Object.entries(record.watch?.restarts ?? {})) {
    const info = await inspect(server, id);
    if (!info) continue;
    const { Running, ExitCode, OOMKilled } = info.State;
    if (info.RestartCount <= restarts && (Running || (!OOMKilled && [0, 137, 143, 255].includes(ExitCode)))) continue;
    const name = Object.keys(record.services).find((service) => record.services[service]?.containers.includes(id));
    return mask(`${name} crashed within ${record.settings.watch} of going live.${await lastLines(server, id)}`);
  }
  return undefined;
}

/** A job that is put off, perhaps for days, mends nothing meanwhile. */
function isAtHand({ state, not_before }: Job): boolean {
  return state === 'running' || not_before <= Date.now();
}

/** Watches one server for a dead proxy, drift, crashes and releases that were cut off. It changes apps only through the queue. */
class Monitor {
  private readonly agent: Agent;
  private readonly profile: string;
  private readonly signal: AbortSignal;
  private readonly healedAt = new Map<string, number>();
  private events?: Readable;
  private timer?: NodeJS.Timeout;
  private due = Number.POSITIVE_INFINITY;
  private looking: Promise<void> = Promise.resolve();
  private away = false;

  constructor(agent: Agent, profile: string, signal: AbortSignal) {
    this.agent = agent;
    this.profile = profile;
    this.signal = signal;
    const onSites = (changed: string): void => this.lookIn(changed === profile ? 1000 : LOOK_EVERY_MS);
    // The pause is for a heal that does not work. After one that did, new drift may come before the next look.
    const onRelease = (release: Release): void => {
      if (release.profile === profile && release.state === 'succeeded') this.healedAt.delete(release.app);
    };
    agent.events.on('sites', onSites).on('release', onRelease);
    signal.addEventListener('abort', () => {
      agent.events.off('sites', onSites).off('release', onRelease);
      clearTimeout(this.timer);
      this.events?.destroy();
    });
  }

  lookIn(ms: number): void {
    if (this.signal.aborted || Date.now() + ms >= this.due) return;
    clearTimeout(this.timer);
    this.due = Date.now() + ms;
    this.timer = setTimeout(() => {
      this.looking = this.looking.then(() => this.tryLook());
    }, ms);
  }

  private async tryLook(): Promise<void> {
    this.due = Number.POSITIVE_INFINITY;
    if (this.signal.aborted) return;
    try {
      await this.look(this.agent.host(this.profile));
      if (this.away) {
        this.agent.log.info({ profile: this.profile }, 'The server answers again.');
        this.agent.store.jobs.hurry(this.profile);
        this.agent.events.emit('queued');
      }
      this.away = false;
    } catch (error) {
      if (!this.away && !this.signal.aborted) this.agent.log.warn({ profile: this.profile }, messageOf(error));
      this.away = true;
    }
    this.lookIn(this.away ? RECONNECT_MS : LOOK_EVERY_MS);
  }

  private async listen({ server }: Host): Promise<void> {
    if (this.events) return;
    const filters = { type: ['container' as const, 'service' as const], event: ['start', 'die', 'destroy', 'remove'] };
    const events = (await server.docker.getEvents({ filters })) as Readable;
    this.events = events;
    events.on('data', (chunk) =>
      this.lookIn(/davit\.proxy|"exitCode":"(?!0"|137|143)/.test(String(chunk)) ? 200 : DRIFT_DELAY_MS),
    );
    events.on('error', () => {});
    events.on('close', () => {
      this.events = undefined;
      this.lookIn(1000);
    });
    if (this.signal.aborted) events.destroy();
  }

  private async look(host: Host): Promise<void> {
    const { store, config } = this.agent;
    const jobs = (): Job[] => store.jobs.changing().filter(({ profile }) => profile === this.profile);
    const earlier = jobs();
    const backedUp = store.jobs.runningInBackground(this.profile);
    await host.server.connect();
    await host.lease.take();
    await this.listen(host);
    if (!earlier.filter(isAtHand).some(({ kind }) => kind === 'proxy') || this.away) await host.open();
    const [{ records, journals }, health] = await Promise.all([
      host.records.read(),
      runtimeOf(host.profile).health(host.server),
    ]);
    this.agent.events.emit('records', this.profile, records);
    const busy = [...earlier, ...jobs()];
    const isFree = (app: string): boolean =>
      !busy.filter(isAtHand).some(({ kind, subject }) => subject === app || kind === 'proxy');
    backedUp.push(...store.jobs.runningInBackground(this.profile));
    for (const { app } of journals) if (isFree(app) && !backedUp.includes(app)) this.heal(app, 'a release was cut off');
    for (const record of records.filter(({ removed, stopped }) => !removed && !stopped)) {
      const { app, watch } = record;
      const crash = watch && Date.now() < watch.until + DRIFT_DELAY_MS ? await findCrash(host, record) : undefined;
      if (crash && !busy.some(({ kind, subject }) => kind === 'rollback' && subject === app))
        this.enqueue('rollback', app, { crash, watched: record.release });
      const stranded = canFollow(record, health.seen) || undefined;
      const drift = stranded ? 'a container has lost the one that it lived in' : health.driftOf(record)?.text;
      const target = drift ? store.targets.get({ app, profile: this.profile }) : undefined;
      if (!drift || !target || !(stranded || findSource(config, target)?.heal)) this.healedAt.delete(app);
      // A heal that keeps failing must not keep ending the app's backup.
      else if (backedUp.includes(app) && this.healedAt.has(app)) continue;
      else if (isFree(app)) this.heal(app, drift, { stranded });
      else this.lookIn(DRIFT_DELAY_MS);
    }
    store.jobs.prune();
  }

  private heal(app: string, cause: string, options?: NewJob['options']): void {
    if (Date.now() - (this.healedAt.get(app) ?? 0) < HEAL_PAUSE_MS) return;
    this.healedAt.set(app, Date.now());
    this.agent.log.warn({ app, profile: this.profile }, `Healing, because ${cause}.`);
    this.enqueue('heal', app, options);
  }

  private enqueue(kind: NewJob['kind'], subject: string, options?: NewJob['options']): void {
    this.agent.enqueue({ kind, subject, profile: this.profile, trigger: 'monitor', options });
  }
}

export const monitorServers: Duty = (agent, mode, signal) => {
  if (mode === 'serve') for (const profile of agent.profiles()) new Monitor(agent, profile, signal).lookIn(500);
};
