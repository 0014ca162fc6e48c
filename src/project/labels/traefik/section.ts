import { Refusal, refuseUnset } from '../findings.js';
import { grouped, type Label } from '../label.js';

export interface Setting extends Label {
  /** What follows the section's name in the key, in lower case. */
  option: string;
}

/** The labels of one router, service or middleware, on one Compose service. */
export interface Section {
  name: string;
  first: Setting;
  settings: Setting[];
}

/** Traefik ignores case in keys. */
export function sectionsOf(labels: Label[], kind: 'routers' | 'services' | 'middlewares'): Section[] {
  const settings = labels.flatMap((label) => {
    const [, protocol, found, name = '', ...option] = label.key.toLowerCase().split('.');
    return protocol === 'http' && found === kind ? { ...label, name, option: option.join('.') } : [];
  });
  return [...grouped(settings, ({ service, name }) => `${service} ${name}`).values()].flatMap((group) =>
    group[0] ? { name: group[0].name, first: group[0], settings: group } : [],
  );
}

export function setting({ settings }: Section, option: string): Setting | undefined {
  return settings.find((each) => each.option === option);
}

/** Refuses a section with anything in it that is neither `read` nor known to be harmless. */
export function refuseOthers(section: Section, read: RegExp, harmless?: RegExp): void {
  const settings = section.settings.filter(({ option }) => !harmless?.test(option));
  refuseUnset(settings);
  for (const [option, [first, ...again]] of grouped(settings, (each) => each.option)) {
    if (first && !read.test(option)) throw new Refusal(first, `davit has nothing like ${first.key}`);
    if (first && again.some(({ value }) => value !== first.value))
      throw new Refusal(first, `${first.key} is set twice, differently`);
  }
}

/** A flag as Go reads it. */
export function isOn(label: Label | undefined): boolean {
  if (label && !/^(1|t|true|0|f|false)$/i.test(label.value))
    throw new Refusal(label, `${label.key} is neither true nor false`);
  return /^[1t]/i.test(label?.value ?? '');
}
