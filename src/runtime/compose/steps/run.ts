import type { Model } from '../../../compose/model.js';
import { isOptional } from '../../../compose/model.js';
import type { ServiceRecord } from '../../../host/record.js';
import { allFinished } from '../../../server/waiting.js';
import { stopWithHooks } from '../lifecycle.js';
import { warnOfOptional } from '../optional.js';
import { waitUntilDone } from '../ready.js';
import { startService } from './start.js';
import type { Step, StepContext } from './step.js';
import { prerequisitesOf } from './step.js';

/** Runs a one-shot service to its end. */
export class RunStep implements Step {
  readonly kind = 'run';
  readonly service: string;
  private readonly reason: string;

  constructor(service: string, reason: string) {
    this.service = service;
    this.reason = reason;
  }

  needs(model: Model): string[] {
    return prerequisitesOf([this.service], model);
  }

  describe(): string {
    return `${this.service}: run to completion (${this.reason})`;
  }

  run(context: StepContext): Promise<void> {
    const { host, plan, progress, signal } = context;
    return progress.phase('jobs', async () => {
      await startService(this.service, context);
      await waitUntilDone(host, plan.next, this.service, signal).catch(async (error) => {
        if (!isOptional(this.service, plan.revision.model)) throw error;
        warnOfOptional(error, progress, signal);
        const service = plan.next.services[this.service] as ServiceRecord;
        service.failed = true;
        // It may have run out of time, or be restarting.
        await allFinished(service.containers.map((id) => stopWithHooks(host.server, id, service)));
      });
    });
  }
}
