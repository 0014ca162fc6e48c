import { check, type Mistake } from '../config/check.js';
import { presetMistakes, withPreset } from '../config/presets.js';
import { type AppSettings, appSchema } from '../config/schema/app.js';
import { type SiteSpec, siteSchema } from '../config/schema/site.js';
import type { Problem } from '../errors/problem.js';
import { didYouMean } from '../errors/suggest.js';
import { isRecord } from '../formats/data.js';
import type { ProjectInputs } from './inputs.js';
import type { Project } from './project.js';

const KEY = 'x-davit';

/** What can still be checked of a site that has a mistake: the services that it names. */
function salvage(site: unknown, index: number): SiteSpec {
  const serviceOf = (target: unknown): object =>
    isRecord(target) && typeof target.service === 'string' && target.service ? { service: target.service } : {};
  const written: unknown[] = isRecord(site) && Array.isArray(site.routes) ? site.routes : [];
  const routes = written.map((route, position) => ({ path: `/${position}`, ...serviceOf(route) }));
  return siteSchema.safeParse(site).data ?? siteSchema.parse({ host: `site-${index}`, ...serviceOf(site), routes });
}

/** Whether the value is made from a variable that only a deploy will have, such as a password's hash. */
function awaitsSecret({ path }: Mistake, { yaml, variables, sealed }: ProjectInputs): boolean {
  return yaml.some(({ data }) => {
    const written = [KEY, ...path].reduce((value, key) => Object(value)[key], data);
    const names = typeof written === 'string' ? [...written.replaceAll('$$', '').matchAll(/\$\{?([a-z_]\w*)/gi)] : [];
    return names.some(([, name = '']) => !(name in variables) || sealed.has(name));
  });
}

/** Compose passes over any `x-` key, so settings that are misspelt or misplaced would be lost without a word. */
function ignoredSettings({ yaml, roots }: ProjectInputs): Problem[] {
  return yaml.flatMap((file) =>
    Object.keys(isRecord(file.data) ? file.data : {}).flatMap((key) => {
      if (key === KEY)
        return roots.includes(file.name)
          ? []
          : file.problem('warning', [key], `${KEY} is ignored here. Move it to ${roots[0]}.`);
      const guess = /^x-d.{3,5}$/i.test(key) && didYouMean(key, [KEY]);
      return guess ? file.problem('warning', [key], `${key} is ignored.${guess}`) : [];
    }),
  );
}

/** Reads `x-davit`, each site over its preset. */
export function readSettings(project: Omit<Project, 'settings'>): { settings: AppSettings; problems: Problem[] } {
  const { model, request, inputs, at } = project;
  const written = model[KEY] ?? {};
  const sites: unknown[] | undefined = isRecord(written) && Array.isArray(written.sites) ? written.sites : undefined;
  const expanded = sites?.map((site) => withPreset(site, request.configFolder));
  const { data, mistakes } = check(appSchema, sites ? { ...written, sites: expanded } : written);
  const problems = mistakes
    .filter((mistake) => request.server || !awaitsSecret(mistake, inputs))
    .map(({ path, message }) => at('error', [KEY, ...path], message));
  for (const { path, message } of presetMistakes(sites ?? [], request.configFolder))
    problems.push(at(request.configFolder ? 'error' : 'warning', [KEY, ...path], message));
  return {
    settings: data ?? { ...appSchema.parse({}), sites: expanded?.map(salvage) },
    problems: [...problems, ...ignoredSettings(inputs)],
  };
}
