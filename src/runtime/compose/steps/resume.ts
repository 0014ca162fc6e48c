import type { Model } from '../../../compose/model.js';
import { allFinished } from '../../../server/waiting.js';
import { resume, stopWithHooks } from '../lifecycle.js';
import type { Step, StepContext } from './step.js';
import { prerequisitesOf } from './step.js';

/** Starts containers that have not changed, and were stopped, paused or stranded. */
export class ResumeStep implements Step {
  readonly kind = 'resume';
  readonly service: string;
  readonly containers: string[];
  private readonly stranded: string[];

  /** `stranded` are those of `containers` that run in a namespace which their owner has left. */
  constructor(service: string, containers: string[], stranded: string[]) {
    this.stranded = stranded;
    this.service = service;
    this.containers = containers;
  }

  needs(model: Model): string[] {
    return prerequisitesOf([this.service], model);
  }

  describe(): string {
    if (this.stranded.length > 0) return `${this.service}: restart, as the container that it lives in did`;
    return `${this.service}: start again, as it is not running`;
  }

  async run({ host, plan, files, fallback, readiness }: StepContext): Promise<void> {
    const { service, containers } = this;
    await allFinished(this.stranded.map((id) => stopWithHooks(host.server, id, plan.next.services[service])));
    await files.beforeStarting(service);
    await fallback.beforeStarting(service, files.areAllInPlace);
    await allFinished(containers.map((id) => resume(host.server, id, service, plan.next.services[service])));
    readiness.noteStarted(service);
  }
}
