import { bothSlots, drain, drainLimit } from '../../../host/traffic.js';
import type { Step, StepContext } from './step.js';

/** Copies the data that the next steps may change. */
export class CheckpointStep implements Step {
  readonly kind = 'checkpoint';
  /** No request reaches the data from here until a hold ends, so it can be put back with no write lost. */
  readonly held: boolean;

  constructor(held: boolean) {
    this.held = held;
  }

  needs(): string[] {
    return [];
  }

  describe(): string {
    return this.held
      ? 'data: take a checkpoint with requests held, and put it back if the release fails before they go on'
      : 'data: take a checkpoint; the old version serves on, so it is put back only if you ask';
  }

  async run({ host, plan, safeguard, hold, heldLanes, watchdog, fallback, progress }: StepContext): Promise<void> {
    const { before, next } = plan;
    const lanes = this.held && safeguard?.isActive ? safeguard.lanes.filter((lane) => !heldLanes().includes(lane)) : [];
    await hold(lanes);
    await drain(host, before?.sites ?? [], bothSlots(lanes), drainLimit(next.settings, true), progress);
    if (this.held) await fallback.inHold();
    await progress.phase('checkpoint', async () => safeguard?.take(this.held, watchdog, progress));
  }
}
