import { setTimeout as sleep } from 'node:timers/promises';
import { request } from '../http.js';
import { APP_NAMES, APPS_WITH_SITE, type AppName, ntfyMessages } from '../reference-homelab/apps.js';
import type { ReferenceHomelab } from '../reference-homelab/homelab.js';
import { crash, MISTAKES, pushAndMend, removeContainer } from './events.js';
import { type Figures, growth, measure } from './figures.js';
import { TaskLimit } from './task-limit.js';

export interface SoakSize {
  /** Days between the first figures and the last. Each has a round of backups, a report, two pushes and a crash. */
  days: number;
  /** Cuts the month short: after this long, the days with restarts begin. */
  steadyMinutes?: number;
  /** The time between two runs of a daily schedule. It divides a minute. A day lasts longer if its work does. */
  daySeconds: number;
  /** The least that each site gets in a day. At the default interval, a real day has 2,880. */
  probesPerDay: number;
  /** The built apps that get pushes, in turn. */
  pushed: AppName[];
}

/** Two or three times what the homelab needs, and far below systemd's usual limit, so that a leak meets it soon. */
export const taskLimits = () => ({ containers: new TaskLimit(1000), agent: new TaskLimit(300) });
export type TaskLimits = ReturnType<typeof taskLimits>;

const DAY_MS = 864e5;
const KEPT_RELEASES = 2;
const ADMIN_TOKEN = 'the-admin-token-of-the-soak';
/** It is killed and removed, so its visitors would lose requests, and it gets none. */
const UNLUCKY: AppName = 'tasks';
/** It is never restarted, so it can count the probes. */
const WITNESS: AppName = 'wiki';
const DRILLED: AppName = 'ntfy';
/** And the proxy's certificates. */
const BACKUPS_PER_ROUND = APP_NAMES.length + 1;

/** A cron expression that comes due in a few seconds, and then every `seconds`. */
function scheduleFromNow(seconds: number) {
  const first = (new Date().getSeconds() + 3) % seconds;
  return `${Array.from({ length: 60 / seconds }, (_, index) => first + index * seconds).join()} * * * * *`;
}

/** Runs an adopted homelab through days that take seconds. docs/soak.md has the method. */
export class Soak {
  readonly counts = {
    days: 0,
    'probes of one site': 0,
    reports: 0,
    'rounds of backups': 0,
    backups: 0,
    drills: 0,
    'pushes that went live': 0,
    'pushes that failed': 0,
    'containers killed': 0,
    'containers removed': 0,
    'agent restarts': 0,
    'agent kills': 0,
    requests: 0,
    'acknowledged writes': 0,
  };
  /** Everything that went wrong, a line for each. */
  readonly faults: string[] = [];
  readonly figures: Record<string, Figures> = {};
  private readonly homelab: ReferenceHomelab;
  private readonly limits: TaskLimits;
  private readonly size: SoakSize;
  private readonly say: (line: string) => void;
  /** Ended backup jobs by ID, with their app, since the agent forgets them. */
  private readonly backups = new Map<unknown, unknown>();
  private pushes = 0;

  constructor(homelab: ReferenceHomelab, limits: TaskLimits, size: SoakSize, say = (_line: string) => {}) {
    this.homelab = homelab;
    this.limits = limits;
    this.size = size;
    this.say = say;
  }

  async run() {
    const { homelab, size, counts } = this;
    this.limits.agent.add(homelab.davit.pid);
    homelab.davit.whileWaiting = () => this.checkLimits();
    const load = homelab.startTraffic({ apps: APPS_WITH_SITE.filter((app) => app !== UNLUCKY), pauseMs: 2000 });
    await this.warmUp();
    await this.takeFigures('Start');
    const before = await this.observed();
    for (const name of Object.keys(counts)) counts[name] = 0;

    // A restart would hide what the agent leaks, so the restarts come last, after figures of their own.
    const steadyDays = size.days - Math.ceil(size.days / 6);
    const end = Date.now() + (size.steadyMinutes ?? Number.POSITIVE_INFINITY) * 60_000;
    await this.configure('hurried');
    while (counts.days < steadyDays && Date.now() < end) await this.liveDay({ withRestarts: false });
    await this.takeFigures('Before restarts');
    const lastDay = counts.days + Math.min(size.days - steadyDays, Math.ceil(counts.days / 5));
    await this.configure('hurried');
    while (counts.days < lastDay) await this.liveDay({ withRestarts: true });
    await this.takeFigures('End');

    const after = await this.observed();
    for (const name of Object.keys(after)) counts[name] = after[name] - before[name];
    const traffic = await load.stop();
    counts.requests = traffic.sent;
    counts['acknowledged writes'] = Object.values(traffic.acknowledged).flat().length;
    this.faults.push(...traffic.lost, ...(await homelab.missingWrites(traffic)).map((id) => `Lost the write ${id}`));
    await this.checkHealth();
  }

  /** Fills whatever davit keeps a bounded number of, so that any growth from here on is a leak. */
  private async warmUp() {
    await this.configure('resting');
    for (let release = 0; release < KEPT_RELEASES; release++) {
      for (const _app of this.size.pushed) await this.push();
      await removeContainer(this.homelab, UNLUCKY);
    }
    await this.configure('hurried');
    await this.until('the first backups', ({ reports, 'rounds of backups': rounds }) => reports > 0 && rounds > 0);
    await this.drill();
    await this.openDashboard();
  }

  private async liveDay({ withRestarts }: { withRestarts: boolean }) {
    const { homelab, counts } = this;
    const day = ++counts.days;
    const morning = await this.observed();
    await this.push();
    await crash(homelab, UNLUCKY);
    counts['containers killed']++;
    if (day % 3 === 1) {
      await removeContainer(homelab, UNLUCKY);
      counts['containers removed']++;
    }
    if (day % 7 === 0) await this.drill();
    if (withRestarts) {
      await this.restartAgent('SIGKILL');
      await this.restartAgent('SIGTERM');
    }
    await this.openDashboard();
    const due = { reports: 1, 'rounds of backups': 1, 'probes of one site': this.size.probesPerDay };
    await this.until(`the end of day ${day}`, (now) =>
      Object.entries(due).every(([name, count]) => now[name] >= morning[name] + count),
    );
    this.ageDatabase();
    this.say(`Day ${day}: ${this.limits.containers.tasks} tasks in containers`);
  }

  private async push() {
    const { pushed } = this.size;
    const turn = this.pushes++;
    const files = Object.keys(MISTAKES) as (keyof typeof MISTAKES)[];
    await pushAndMend(this.homelab, pushed[turn % pushed.length], files[turn % files.length]);
    this.counts['pushes that failed']++;
    this.counts['pushes that went live']++;
  }

  private async drill() {
    await this.homelab.davit.ok('drill', DRILLED);
    this.counts.drills++;
  }

  /** Wherever it is in its work, which is mostly in a backup. */
  private async restartAgent(signal: 'SIGKILL' | 'SIGTERM') {
    const { davit } = this.homelab;
    await davit.stop(signal);
    await davit.serve();
    this.limits.agent.add(davit.pid);
    await davit.idle("trigger = 'start'");
    this.counts[signal === 'SIGKILL' ? 'agent kills' : 'agent restarts']++;
  }

  private async openDashboard() {
    const { davit, server } = this.homelab;
    const options = { address: server.address, headers: { authorization: `Bearer ${ADMIN_TOKEN}` } };
    for (const path of ['/api/apps', '/api/servers', '/metrics']) {
      const { status } = await request(davit.url + path, options);
      if (status !== 200) this.faults.push(`${path} answered ${status}`);
    }
  }

  /** Every setting here is one that users have. `resting` leaves the schedules at their defaults, for figures. */
  private async configure(pace: 'hurried' | 'resting') {
    const { davit } = this.homelab;
    const daily = scheduleFromNow(this.size.daySeconds);
    const isHurried = pace === 'hurried';
    Object.assign(davit.config, {
      admin_token: ADMIN_TOKEN,
      keep_releases: KEPT_RELEASES,
      keep_history: KEPT_RELEASES,
      notify: [
        { ntfy: 'http://127.0.0.1:8087/reports', events: ['report'] },
        { ntfy: 'http://127.0.0.1:8087/alerts', name: 'alerts' },
      ],
      poll: isHurried ? '5s' : undefined,
      heartbeat: isHurried ? { url: 'http://127.0.0.1:8087/v1/health', interval: '1s' } : undefined,
      reports: isHurried ? [{ schedule: daily }] : [],
      monitor: isHurried ? { interval: '100ms', slow_interval: '2s' } : undefined,
    });
    davit.profile.build_cache = '1MB';
    Object.assign(davit.profile.backups as object, { keep: { last: 1 }, schedule: isHurried ? daily : undefined });
    await davit.reload();
    // A push that met the reload's look at each app would add a line to the history of all of them.
    await davit.idle("trigger = 'start'");
  }

  /** What the agent has done by itself so far, as seen by those that it was done to. */
  private async observed() {
    const { homelab, backups } = this;
    const ended = "SELECT * FROM jobs WHERE kind = 'backup' AND state IN ('done', 'failed')";
    for (const { id, subject, state, outcome } of homelab.davit.sql(ended).filter(({ id }) => !backups.has(id))) {
      backups.set(id, subject);
      if (state === 'failed') this.faults.push(`A backup of ${subject} failed: ${outcome}`);
    }
    const subjects = [...backups.values()];
    const perSubject = [...new Set(subjects)].map((subject) => subjects.filter((each) => each === subject).length);
    return {
      'probes of one site': Number(await homelab.visit(WITNESS)('/probes')),
      reports: (await ntfyMessages(homelab.visit('ntfy'), 'reports')).length,
      'rounds of backups': perSubject.length < BACKUPS_PER_ROUND ? 0 : Math.min(...perSubject),
      backups: backups.size,
    };
  }

  private until(what: string, isReached: (now: Awaited<ReturnType<Soak['observed']>>) => boolean) {
    const ask = async () => {
      await sleep(500);
      return isReached(await this.observed());
    };
    return this.homelab.davit.until(what, ask, 900_000 + this.size.probesPerDay * 1000);
  }

  private checkLimits() {
    for (const [name, limit] of Object.entries(this.limits))
      if (limit.refusals > 0) throw new Error(`The ${name} met the task limit, with ${limit.tasks} tasks.`);
  }

  /** The agent drops these rows by their age, which no setting shortens. */
  private ageDatabase() {
    const { davit } = this.homelab;
    davit.sql("UPDATE jobs SET created_at = created_at - ? WHERE state IN ('done', 'failed')", DAY_MS);
  }

  private async takeFigures(name: string) {
    const { davit } = this.homelab;
    await this.configure('resting');
    await davit.idle();
    await this.observed();
    this.ageDatabase();
    // The look at the server that follows a reload drops the old jobs.
    await this.configure('resting');
    await davit.idle();
    const old = "SELECT id FROM jobs WHERE kind = 'sync' AND trigger = 'start' AND created_at < ?";
    await davit.until('old jobs to go', () => davit.sql(old, Date.now() - DAY_MS).length === 0);
    this.figures[name] = await measure(this.homelab);
    this.faults.push(...growth(this.figures.Start, this.figures[name]).map((line) => `${name}: ${line}`));
    this.say(name);
  }

  private async checkHealth() {
    const { apps } = JSON.parse(await this.homelab.davit.ok('status', '--json'));
    for (const { name, state, reason } of apps)
      if (state !== 'healthy') this.faults.push(`${name} ends as ${state}: ${reason}`);
    const warnings = this.homelab.davit.log.match(/.*(MaxListenersExceededWarning|Unexpected: ).*/g) ?? [];
    this.faults.push(...warnings);
  }
}
