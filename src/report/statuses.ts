import { setTimeout as sleep } from 'node:timers/promises';
import type { Agent } from '../agent/agent.js';
import { perAgent } from '../agent/per-agent.js';
import { askForHeads, headsOf, reposOf, unaskedFor } from '../sources/branch-heads.js';
import { type AppStatus, profileStatuses, unreachableStatuses } from '../status/status.js';
import { missNow } from '../store/observation.js';

const FRESH_MS = 500;
const PATIENCE_MS = 1500;
/** How long a slow server's last answer may stand in for its next. */
const STANDS_IN_MS = 5000;
/** Within the 10 s that Prometheus gives a scrape. */
const LONGEST_WAIT_MS = 8000;
/** For each repo, so that an open dashboard costs the forges one question in this time, however many there are. */
const HEADS_KEPT_MS = 3000;

interface Answer {
  statuses: AppStatus[];
  at: number;
}

interface Look {
  underWay?: Promise<AppStatus[]>;
  last?: Answer;
}

/** Statuses for those who ask often. They share looks, and do not wait long for a server that is slow. */
class StatusCache {
  private readonly agent: Agent;
  private readonly looks = new Map<string, Look>();
  private asking?: Promise<unknown>;
  private headsAskedAt = 0;

  constructor(agent: Agent) {
    this.agent = agent;
  }

  async of(profile: string): Promise<AppStatus[]> {
    const look = this.looks.get(profile) ?? {};
    this.looks.set(profile, look);
    const { last } = look;
    const age = Date.now() - (last?.at ?? 0);
    if (last && age < FRESH_MS && last.at > this.headsAskedAt) return last.statuses;
    look.underWay ??= this.refresh(profile, look);
    const standsIn = last && (age < STANDS_IN_MS || last.statuses.some(({ state }) => state === 'unreachable'));
    const late = sleep(standsIn ? PATIENCE_MS : LONGEST_WAIT_MS, undefined, { ref: false });
    const answer = await Promise.race([look.underWay, late]);
    if (answer) return answer;
    if (standsIn) return last.statuses;
    const miss = missNow(`${profile} has not answered within ${LONGEST_WAIT_MS / 1000} s`);
    return unreachableStatuses(this.agent, profile, miss, this.agent.store.targets.all());
  }

  async all(): Promise<AppStatus[]> {
    const statuses = await Promise.all(this.agent.profiles().map((profile) => this.of(profile)));
    return statuses.flat().sort((a, b) => a.name.localeCompare(b.name));
  }

  /** Asks the forges that have not just been asked. One that failed last time is not waited for. */
  async refreshHeads(): Promise<void> {
    const { config, store } = this.agent;
    const targets = store.targets.all();
    const repos = reposOf(config, targets);
    const due = unaskedFor(store, repos, HEADS_KEPT_MS * repos.length);
    if (due.length === 0) return;
    this.asking ??= askForHeads(this.agent, due, targets).finally(() => {
      this.asking = undefined;
      this.headsAskedAt = Date.now();
    });
    const wereFailing = due.every((repo) => headsOf(store, repo).get().miss);
    await Promise.race([this.asking, ...(wereFailing ? [sleep(PATIENCE_MS, undefined, { ref: false })] : [])]);
  }

  private async refresh(profile: string, look: Look): Promise<AppStatus[]> {
    const statuses = await profileStatuses(this.agent, profile).finally(() => {
      look.underWay = undefined;
    });
    look.last = { statuses, at: Date.now() };
    return statuses;
  }
}

export const statusCacheOf = perAgent((agent) => new StatusCache(agent));
