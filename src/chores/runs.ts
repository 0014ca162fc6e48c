import type { Trigger } from '../store/jobs.js';
import type { Store } from '../store/store.js';
import type { TargetId } from '../store/targets.js';
import type { ChoreProcess } from './process.js';

const RUNS_KEPT = 20;

export interface ChoreRun {
  /** The queue's job that it was. */
  job: number;
  trigger: Trigger;
  state: 'running' | 'succeeded' | 'failed';
  startedAt: number;
  finishedAt?: number;
  exitCode?: number;
  error?: string;
  /** While it runs: what to end, should davit be cut off. */
  process?: ChoreProcess;
}

const outputFact = (job: number): string => `chore-output:${job}`;

export function outputOfRun(store: Store, job: number): string[] | undefined {
  return store.fact<string[]>(outputFact(job));
}

/** The last runs of one chore, with the end of what each printed. */
export class ChoreRuns {
  private readonly store: Store;
  private readonly fact: string;

  constructor(store: Store, { profile, app }: TargetId, name: string) {
    this.store = store;
    this.fact = `chore-runs:${profile}:${app}:${name}`;
  }

  /** Newest first. */
  all(): ChoreRun[] {
    return this.store.fact<ChoreRun[]>(this.fact) ?? [];
  }

  save(run: ChoreRun, output = outputOfRun(this.store, run.job) ?? []): void {
    this.store.together(() => {
      const runs = [run, ...this.all().filter(({ job }) => job !== run.job)].sort((a, b) => b.job - a.job);
      this.store.setFact(outputFact(run.job), output);
      for (const { job } of runs.splice(RUNS_KEPT)) this.store.setFact(outputFact(job), undefined);
      this.store.setFact(this.fact, runs);
    });
  }
}
