import { isOptional } from '../../compose/model.js';
import type { ServiceRecord } from '../../host/record.js';
import type { Plan } from '../../plan/plan.js';
import { allOrFirstFailure } from '../../server/waiting.js';
import type { Progress } from '../../store/progress.js';
import { warnOfOptional } from './optional.js';
import { waitUntilReady } from './ready.js';

/** Which services of a rollout have started and are not yet seen to be ready. */
export class Readiness {
  /** Of each new container: how often it had restarted when it was ready. */
  readonly restarts: Record<string, number> = {};
  private readonly starting = new Set<string>();
  private readonly plan: Plan;
  private readonly progress: Progress;
  private readonly signal: AbortSignal;

  constructor(plan: Plan, progress: Progress, signal: AbortSignal) {
    this.plan = plan;
    this.progress = progress;
    this.signal = signal;
  }

  noteStarted(service: string): void {
    this.starting.add(service);
  }

  /** Waits for those of these services that are starting; by default for all. */
  async waitFor(services = [...this.starting]): Promise<void> {
    const due = services.filter((name) => this.starting.delete(name));
    if (due.length > 0) await this.check(due);
  }

  /** Waits until these services are ready, whether or not they were just started. */
  async check(services: string[]): Promise<void> {
    const { revision, before, next, replaced } = this.plan;
    const wait = async (name: string, signal: AbortSignal): Promise<void> => {
      const first = !before?.services[name] && Object.keys(next.services).length > 1;
      const readings = await waitUntilReady(revision.host, next, name, { first, signal }).catch((error) => {
        if (!this.mayFail(name)) throw error;
        warnOfOptional(error, this.progress, signal);
        return [];
      });
      if (!replaced.has(name)) return;
      for (const { id, restarts } of readings) this.restarts[id] = restarts;
      const service = next.services[name] as ServiceRecord;
      service.daemon = readings.some(({ answered }) => answered);
      if (readings.some(({ isSilent }) => isSilent))
        this.progress.warn(
          `${name} runs, but was not seen to listen on port ${service.listens.join(' or ')}. With a healthcheck, davit could tell whether it works.`,
        );
    };
    await this.progress.phase('ready', () => allOrFirstFailure(services, wait, this.signal));
  }

  /** One that has a site, or that worked until now, is worth keeping the earlier release for. */
  private mayFail(name: string): boolean {
    const { revision, next, seen } = this.plan;
    const worked = seen.some(
      ({ service, state, status }) => service === name && state === 'running' && !status.includes('(unhealthy)'),
    );
    return isOptional(name, revision.model) && !next.services[name]?.lane && !worked;
  }
}
