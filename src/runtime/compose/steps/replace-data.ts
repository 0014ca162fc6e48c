import type { Step, StepContext } from './step.js';

/** Puts a checkpoint or a backup in the place of the data, while nothing runs. */
export class ReplaceDataStep implements Step {
  readonly kind = 'replace-data';
  private readonly source: string;

  constructor(source: string) {
    this.source = source;
  }

  needs(): string[] {
    return [];
  }

  describe(): string {
    return `data: go back to ${this.source}`;
  }

  async run({ safeguard, journal, fallback, progress }: StepContext): Promise<void> {
    await fallback.beforeReplacingData();
    await progress.phase('restore', async () => safeguard?.replace(journal, progress));
  }
}
