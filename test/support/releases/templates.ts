import { Renderer } from '../../../src/proxy/caddyfile/render.js';
import type { Files } from '../repo.js';
import { profileOf, sectionFor } from '../sections.js';
import { kept } from './fixtures.js';

/** `deployed` is what a deploy would find out about the site's service. */
interface Sample {
  site: object;
  deployed?: object;
  stopped?: boolean;
}

/** A profile and its sites. Stock Caddy cannot load one that needs `modules`. */
export interface Setup {
  profile: object;
  modules?: string[];
  certificates?: { folder: string; stamp: string; awaited?: string };
  apps: Record<string, Sample>;
}

export const setupsOf = (release: string): Record<string, Setup> =>
  JSON.parse(kept(release, 'rendered', '.json').setups);

export const markOf = (template: string) => `# The user's ${template}.`;

/** A user's copies of a release's templates, each with a comment that shows where it was used. */
export function copiesOf(release: string, only?: string): Files {
  return Object.fromEntries(
    Object.entries(kept(release, 'templates', '.liquid'))
      .filter(([name]) => name === (only ?? name))
      .map(([name, text]) => [`templates/${name}.liquid`, `${text}${markOf(name)}\n`]),
  );
}

export function presetCopiesOf(release: string): Files {
  const presets = Object.entries(kept(release, 'templates/presets', '.yaml'));
  return Object.fromEntries(presets.map(([name, text]) => [`templates/presets/${name}.yaml`, text]));
}

/** The Caddyfile, from the templates in `configFolder` over the built-in ones. */
export function renderSetup({ profile: settings, modules = [], certificates, apps }: Setup, configFolder?: string) {
  const profile = profileOf(settings);
  const renderer = new Renderer(profile, { gateways: ['10.213.0.1'], modules }, configFolder);
  const sections = Object.entries(apps).map(([app, { site, deployed, stopped }]) => {
    const section = sectionFor(app, site, profile);
    for (const { upstreams } of section.sites[0].routes) Object.assign(upstreams?.blue ?? {}, deployed);
    return renderer.section({ ...section, stopped });
  });
  return [renderer.global(), certificates ? renderer.certificates(certificates) : '', ...sections].join('\n');
}

/** Each line as its app, its directive and the number of its words, which leaves the values free to change. */
function directivesOf(caddyfile: string) {
  let app = 'global';
  return caddyfile.split('\n').flatMap((line) => {
    app = /^# === (.+) ===$/.exec(line)?.[1] ?? app;
    const words = line.trim().split(/ +/);
    return /^(#|}?$)/.test(words[0])
      ? []
      : { key: `${app} ${words[0]} ${words.length}`, line: `${app}: ${line.trim()}` };
  });
}

/** A variable that is no longer set is no error in Liquid: its lines are left out, or it prints as empty text. */
export function lostLines(before: string, now: string) {
  const left = directivesOf(now).map(({ key }) => key);
  const take = (key: string) => left.includes(key) && left.splice(left.indexOf(key), 1);
  return directivesOf(before).flatMap(({ key, line }) => (take(key) ? [] : line));
}

export const emptyValues = (caddyfile: string) => caddyfile.split('\n').filter((line) => line.includes('""'));
