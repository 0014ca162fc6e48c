import { isDeepStrictEqual } from 'node:util';
import type { MiddlewareOptions } from '../../../config/schema/site.js';
import { traefikName } from '../../../names/traefik.js';
import type { Project } from '../../project.js';
import { type Findings, isGuarded, type LabelContext, Refusal } from '../findings.js';
import { grouped, type Label } from '../label.js';
import { type Section, sectionsOf } from './section.js';
import { type Effect, translate } from './translate.js';

const GUARD = /^(basicauth|digestauth|forwardauth|ipallowlist|ipwhitelist)\./;
const MAX_STEPS = 100;

/** Finds what a middleware's name means: in the app's labels, or else in the profile. */
export class Middlewares {
  private readonly defined: Map<string, Section[]>;
  private readonly project: Project;
  private readonly explained: [string, MiddlewareOptions][];

  constructor(labels: Label[], project: Project, context: LabelContext) {
    this.defined = grouped(sectionsOf(labels, 'middlewares'), ({ name }) => name);
    this.project = project;
    this.explained = Object.entries(context.middlewares);
  }

  /** The effects of these names in order, with chains opened. Each name that has no meaning is refused at `label`. */
  effectsOf(names: string[], label: Label, findings: Findings): Effect[] {
    const [pending, effects] = [[...names], [] as Effect[]];
    for (let name = pending.shift(); name !== undefined; name = pending.shift()) {
      if (effects.length + pending.length >= MAX_STEPS) {
        findings.refuse(label, `its middlewares lead in a circle, or number over ${MAX_STEPS}`);
        break;
      }
      const next = name;
      const effect = findings.attempt(() => this.effectOf(next, label)) ?? {};
      effects.push(effect);
      pending.unshift(...(effect.chain ?? []).slice(0, MAX_STEPS));
    }
    return effects;
  }

  private effectOf(name: string, label: Label): Effect {
    if (!name) throw new Refusal(label, 'a name in its list of middlewares is empty');
    const sections = this.defined.get(traefikName(name)) ?? [];
    const [, options] = this.explained.find(([key]) => traefikName(key) === traefikName(name)) ?? [];
    const own = sections.length > 0 ? this.translated(sections) : 'no label of this app defines it';
    if (typeof own !== 'string') return own;
    // The profile's entry may have been written for another app's middleware of the same name.
    const guards = sections.some(({ settings }) => settings.some(({ option }) => GUARD.test(option)));
    if (options && (!guards || isGuarded(options))) return { options };
    const weaker = options ? ', and the profile’s entry for it guards nothing' : '';
    throw new Refusal(label, `it uses the middleware ${name}, but ${own}${weaker}`, name);
  }

  /** The effect, or why there is none. */
  private translated(sections: Section[]): Effect | string {
    try {
      const [first = {}, ...others] = sections.map((section) => translate(section, this.project));
      return others.every((other) => isDeepStrictEqual(other, first)) ? first : 'two services define it differently';
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      return error.message;
    }
  }
}

/** The options of a router's middlewares together. A request meets them in order, and its response in reverse. */
export function combined(effects: Effect[], label: Label): MiddlewareOptions {
  const all: Record<string, unknown> = {};
  for (const [key, value] of effects.flatMap(({ options = {} }) => Object.entries(options))) {
    if (key === 'headers') all[key] = { ...Object(value), ...Object(all[key]) };
    else if (key === 'request_headers') all[key] = { ...Object(all[key]), ...Object(value) };
    else if (!(key in all) || isDeepStrictEqual(all[key], value)) all[key] = value;
    else throw new Refusal(label, `two of its middlewares set ${key}, and a site takes one`);
  }
  const stripped = effects.findIndex(({ strips }) => strips);
  const later = stripped < 0 ? [] : effects.slice(stripped + 1);
  if (later.some(({ strips }) => strips)) throw new Refusal(label, 'it strips a prefix twice');
  const readsPath = ({ options }: Effect): boolean =>
    !!(options?.forward_auth || options?.basic_auth?.some(({ path }) => path));
  if (later.some(readsPath))
    throw new Refusal(label, 'its login sees the path without the prefix, and that of a site sees all of it');
  return all;
}
