import { setTimeout as sleep } from 'node:timers/promises';
import type { Agent } from '../agent/agent.js';
import { perAgent } from '../agent/per-agent.js';
import { type AppStatus, profileStatuses } from '../status/status.js';

const FRESH_MS = 500;
const PATIENCE_MS = 1500;

/** Whether a deployed app serves. There is no verdict on one that is stopped, changing or out of reach. */
export function isUp({ state, reason, record }: AppStatus): boolean | undefined {
  if (!record || ['stopped', 'deploying', 'unreachable'].includes(state)) return undefined;
  return state !== 'degraded' && !(state === 'drifted' && reason.endsWith('was removed'));
}

interface Look {
  answer: Promise<AppStatus[]>;
  /** None while it is under way. */
  endedAt?: number;
  earlier?: AppStatus[];
}

/** Statuses for those who ask often. They share looks, and a slow server's last answer stands in for its next. */
class StatusCache {
  private readonly agent: Agent;
  private readonly looks = new Map<string, Look>();

  constructor(agent: Agent) {
    this.agent = agent;
  }

  of(profile: string): Promise<AppStatus[]> {
    const known = this.looks.get(profile);
    const current = known && Date.now() - (known.endedAt ?? Date.now()) < FRESH_MS;
    const { answer, earlier } = current ? known : this.look(profile, known?.earlier);
    return earlier ? Promise.race([answer, sleep(PATIENCE_MS, earlier, { ref: false })]) : answer;
  }

  async all(): Promise<AppStatus[]> {
    const statuses = await Promise.all(this.agent.profiles().map((profile) => this.of(profile)));
    return statuses.flat().sort((a, b) => a.name.localeCompare(b.name));
  }

  private look(profile: string, earlier?: AppStatus[]): Look {
    const look: Look = { answer: profileStatuses(this.agent, profile), earlier };
    look.answer.then(
      (statuses) => Object.assign(look, { endedAt: Date.now(), earlier: statuses }),
      () => this.looks.delete(profile),
    );
    this.looks.set(profile, look);
    return look;
  }
}

export const statusCacheOf = perAgent((agent) => new StatusCache(agent));
