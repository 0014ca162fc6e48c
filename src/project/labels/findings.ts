import { declaredPorts } from '../../compose/http-ports.js';
import type { MiddlewareOptions, UpstreamOptions } from '../../config/schema/site.js';
import { port } from '../../config/schema/values.js';
import { unique } from '../../lists.js';
import type { Project } from '../project.js';
import type { Label } from './label.js';
import type { Place } from './place.js';

export interface LabelContext {
  middlewares: Record<string, MiddlewareOptions>;
  /** Absent where the images are not at hand. A port that only an image could tell is then left open. */
  imagePorts?: (service: string) => number[];
}

export interface Target extends UpstreamOptions {
  service: string;
  strip_prefix?: boolean;
}

export interface LabelRoute extends Place {
  host: string;
  /** The label that asks for it. */
  label: Label;
  target: Target;
  options: Omit<MiddlewareOptions, 'request_headers'>;
}

/** Why the service of a label is not published. */
export class Refusal extends Error {
  readonly label: Label;
  /** A middleware that the profile could explain, in place of a site in the Compose file. */
  readonly middleware?: string;

  constructor(label: Label, reason: string, middleware?: string) {
    super(reason);
    this.label = label;
    this.middleware = middleware;
  }
}

export function refuseUnset(labels: Label[]): void {
  const label = labels.find(({ unset }) => unset);
  if (label) throw new Refusal(label, `${label.key} needs the variable ${label.unset}, which is not set`);
}

export function portIn(label: Label, text = label.value): number {
  const { data } = port.safeParse(text);
  if (!data) throw new Refusal(label, `${label.key} has no port number`);
  return data;
}

export function exposedPorts(service: string, { model }: Project, { imagePorts }: LabelContext): number[] {
  return unique([...declaredPorts(model.services[service] ?? {}), ...(imagePorts?.(service) ?? [])]);
}

export function isGuarded({ access, basic_auth, forward_auth, portal, snippet, template }: MiddlewareOptions): boolean {
  return !!(
    (access && !access.includes('public')) ||
    basic_auth?.length ||
    forward_auth ||
    portal ||
    snippet ||
    template
  );
}

/** What the labels of an app ask for, whichever proxy they were written for. */
export class Findings {
  readonly labelled = new Set<string>();
  readonly routes: LabelRoute[] = [];
  /** What each service asks for, at its widest, also where that could not be made into routes. */
  readonly wanted: (Place & { service: string })[] = [];
  readonly refusals: Refusal[] = [];
  readonly notes: { label: Label; message: string }[] = [];

  want(service: string, places: Place[]): void {
    for (const place of places) this.wanted.push({ ...place, service });
  }

  refuse(label: Label, reason: string): void {
    this.refusals.push(new Refusal(label, reason));
  }

  /** Runs one step, and keeps its refusal, so that a service's faults are all told at once. */
  attempt<T>(step: () => T): T | undefined {
    try {
      return step();
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      this.refusals.push(error);
      return undefined;
    }
  }
}
