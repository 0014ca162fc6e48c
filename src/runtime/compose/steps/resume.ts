import type { Model } from '../../../compose/model.js';
import { allFinished } from '../../../server/waiting.js';
import { resume } from '../lifecycle.js';
import type { Step, StepContext } from './step.js';
import { prerequisitesOf } from './step.js';

/** Starts containers that have not changed, and were stopped or paused. */
export class ResumeStep implements Step {
  readonly kind = 'resume';
  readonly service: string;
  readonly containers: string[];

  constructor(service: string, containers: string[]) {
    this.service = service;
    this.containers = containers;
  }

  needs(model: Model): string[] {
    return prerequisitesOf([this.service], model);
  }

  describe(): string {
    return `${this.service}: start again, as it is not running`;
  }

  async run({ host, plan, files, readiness }: StepContext): Promise<void> {
    const { service, containers } = this;
    await files.beforeStarting(service);
    await allFinished(containers.map((id) => resume(host.server, id, service, plan.next.services[service])));
    readiness.noteStarted(service);
  }
}
