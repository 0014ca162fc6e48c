import type { Model } from '../../../compose/model.js';
import { allFinished } from '../../../server/waiting.js';
import { claimName, startWithHooks } from '../lifecycle.js';
import type { Step, StepContext } from './step.js';
import { prerequisitesOf } from './step.js';

/** Starts a service's new containers, with their files in place and under their fixed name. */
export async function startService(name: string, { host, plan, journal, files, fallback }: StepContext): Promise<void> {
  const service = plan.next.services[name];
  const containers = service?.containers ?? [];
  const fixedName = plan.revision.model.services[name]?.container_name;
  await allFinished([
    files.beforeStarting(name),
    containers[0] && fixedName && claimName(host.server, containers[0], fixedName, journal),
  ]);
  await fallback.beforeStarting(name, files.areAllInPlace);
  await allFinished(containers.map((id) => startWithHooks(host.server, id, name, service)));
}

/** Starts a service that keeps running. Only the steps that need it wait until it is ready. */
export class StartStep implements Step {
  readonly kind = 'start';
  readonly service: string;
  private readonly reason: string;
  private readonly predecessors: string[];

  /** `predecessors` are the service's containers that run now. */
  constructor(service: string, reason: string, predecessors: string[]) {
    this.service = service;
    this.reason = reason;
    this.predecessors = predecessors;
  }

  needs(model: Model): string[] {
    return prerequisitesOf([this.service], model);
  }

  describe(stopsEarly: string[]): string {
    const beside = this.predecessors.some((id) => !stopsEarly.includes(id));
    return `${this.service}: ${beside ? 'start side by side, because it can run twice' : 'start'} (${this.reason})`;
  }

  async run(context: StepContext): Promise<void> {
    await context.progress.phase('start', () => startService(this.service, context));
    context.readiness.noteStarted(this.service);
  }
}
